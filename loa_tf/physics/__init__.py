"""How a scan is measured: the Fourier transform, masks, coils, and the data term."""
