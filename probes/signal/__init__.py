"""Signal processing: from spectra and waveforms to field levels."""
