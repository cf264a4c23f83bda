//! Tests the hints about credentials, networks and downloads.
