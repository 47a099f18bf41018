"""Files and programs outside the package: tables, study files, external commands."""
