"""The blocks of conveying and handling devices: shared tables, batches and trains."""
