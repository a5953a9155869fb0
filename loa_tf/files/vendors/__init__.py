"""The raw files of scanners and public collections. Each is described as a `RawScan`, which `raw` sorts."""
