//! Tests the hints about checking, building and publishing a project.
