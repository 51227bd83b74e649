"""Running a solve: in which regions, by which route, and with what advice to the user."""
