"""The formats that are made for images: NIfTI with its sidecar, DICOM, PNG and GIF."""
