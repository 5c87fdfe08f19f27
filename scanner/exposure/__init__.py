"""From a point cloud to ratios, findings and a verdict. No I/O and no devices."""
