"""Moving the nuclei: forces, structures, vibrations and scans. No file formats."""
