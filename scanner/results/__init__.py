"""From a journal to the point cloud and the complete results of a run."""
