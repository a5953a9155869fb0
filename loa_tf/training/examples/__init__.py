"""What training learns from: batches of slices, of patches, and of raw scans."""
