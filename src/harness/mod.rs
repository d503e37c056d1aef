//! Reads, runs and times .clif files. Not part of the stable API.
