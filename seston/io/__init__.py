"""Files: tables in, NetCDF in and out."""
