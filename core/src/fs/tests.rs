//! Tests that an unreadable path is never treated as a missing path.

use std::os::unix::fs::symlink;
use std::sync::Arc;

use crate::authoring::{Draft, open_or_new_meta};
use crate::cache::Cache;
use crate::fetch::{SourceSpec, open_local};
use crate::kpar::{Directory, ProjectFiles};
use crate::model::Location;
use crate::trust::Signatures;
use crate::{CacheMode, ErrorKind, Silent};

#[test]
fn only_a_missing_path_is_absent() {
    let root = tempfile::tempdir().unwrap();
    // A symbolic link to itself is unreadable even for root, who ignores permissions.
    let unreadable = root.path().join("loop");
    symlink("loop", &unreadable).unwrap();
    for (path, expected) in [(root.path().join("missing"), None), (unreadable, Some(ErrorKind::Io))]
    {
        let location = Location::Path(path.clone());
        let cache = Cache::new(&CacheMode::At(path.clone()), Arc::new(Silent));
        for (reader, error) in [
            ("editable", open_local(&SourceSpec::Editable(path.clone())).err()),
            ("directory", open_local(&SourceSpec::Directory(location.clone())).err()),
            ("archive", open_local(&SourceSpec::Archive(location.clone())).err()),
            ("manifest", open_or_new_meta(&path).err()),
            ("signatures", Signatures::read_from(&path).err()),
            ("cache", cache.clean().err()),
            ("exists", super::exists(&path.join("lib")).err()),
        ] {
            assert_eq!(error.map(|error| error.kind().clone()), expected, "{reader}");
        }
    }
}

#[test]
fn an_unreadable_readme_or_model_is_an_error() {
    let root = tempfile::tempdir().unwrap();
    let root = root.path();
    std::fs::write(root.join(".project.json"), r#"{"name": "a", "version": "1"}"#).unwrap();
    std::fs::write(root.join(".meta.json"), r#"{"index": {"A": "A.sysml"}, "created": ""}"#)
        .unwrap();
    for name in ["README.md", "A.sysml"] {
        symlink(name, root.join(name)).unwrap();
    }
    let documents = Directory::with_documents(root).documents();
    let draft = Draft::read(root, open_or_new_meta(root).unwrap());
    for error in [documents.err(), draft.err()] {
        assert_eq!(*error.unwrap().kind(), ErrorKind::Io);
    }
}
