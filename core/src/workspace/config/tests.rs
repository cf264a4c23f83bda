//! Tests the rules of `docs/reference/configuration.md`, using in-memory files.

use std::sync::Mutex;

use super::IndexRole::{BuiltIn, Default as DefaultRole, Explicit, Replaced};
use super::*;
use crate::model::Location;

/// The text of each configuration file, and the flags.
#[derive(Debug, Default)]
struct Setup {
    named: &'static str,
    user: &'static str,
    root: &'static str,
    member: &'static str,
    indexes: &'static [&'static str],
    default_indexes: &'static [&'static str],
    no_config: bool,
    no_index: bool,
}

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Progress for Warnings {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.to_owned());
    }
}

/// Returns a path inside a directory that does not exist.
fn path(name: &str) -> PathBuf {
    fs::absolute(&Path::new("/kerpin-absent").join(name)).unwrap()
}

impl Setup {
    fn of_root(root: &'static str) -> Self {
        Self { root, ..Self::default() }
    }

    fn load(&self) -> Result<Config> {
        self.load_with(&Warnings::default())
    }

    /// Loads from inside `work/member`, a member of the workspace `work`.
    fn load_with(&self, progress: &dyn Progress) -> Result<Config> {
        let mut workspace = Workspace::standalone(&path("work"));
        workspace.members.push((path("work/member"), Vec::new()));
        let mut settings = Settings {
            directory: path("work/member"),
            config_file: Some(path("named/extra.toml")),
            indexes: self.indexes.iter().map(ToString::to_string).collect(),
            default_indexes: self.default_indexes.iter().map(ToString::to_string).collect(),
            no_index: self.no_index,
            ..Settings::default()
        };
        let mut files = Vec::new();
        for (file, scope) in config_files(&settings, &settings.directory, Some(&workspace)) {
            let content = match scope {
                ConfigScope::Named => self.named,
                ConfigScope::User => self.user,
                ConfigScope::Project if file.starts_with(path("work/member")) => self.member,
                ConfigScope::Project => self.root,
            };
            files.push((file, Text::decode(content.as_bytes(), CONFIG_FILE).unwrap()));
        }
        settings.no_config = self.no_config;
        Config::load(&settings, Some(&workspace), &files, progress)
    }
}

fn url(text: &str) -> IndexUrl {
    IndexUrl::parse(text, &path("")).unwrap()
}

#[test]
fn indexes_are_queried_in_the_documented_order() {
    let in_every_file = || Setup {
        named: "index = [{ url = 'https://named.example' }]",
        user: "index = [{ url = 'https://user.example' }]",
        root: "index = [{ url = 'https://a.example', default = true }, { url = 'https://root.example' }]",
        member: "index = [{ url = 'https://member.example' }]",
        indexes: &["https://flag.example"],
        ..Setup::default()
    };
    let with_default = || Setup::of_root("index = [{ url = 'https://a.example', default = true }]");
    let cases: [(Setup, &[(&str, IndexRole)]); 8] = [
        (Setup::default(), &[(PUBLIC_INDEX, BuiltIn)]),
        (
            in_every_file(),
            &[
                ("https://flag.example", Explicit),
                ("https://named.example", Explicit),
                ("https://user.example", Explicit),
                ("https://root.example", Explicit),
                ("https://member.example", Explicit),
                ("https://a.example", DefaultRole),
            ],
        ),
        (
            Setup { no_config: true, ..in_every_file() },
            &[
                ("https://flag.example", Explicit),
                ("https://named.example", Explicit),
                (PUBLIC_INDEX, BuiltIn),
            ],
        ),
        (Setup { no_index: true, ..in_every_file() }, &[]),
        (
            Setup { default_indexes: &["https://b.example"], ..Setup::default() },
            &[("https://b.example", DefaultRole)],
        ),
        (
            Setup { default_indexes: &["https://b.example"], ..with_default() },
            &[("https://b.example", DefaultRole), ("https://a.example", Replaced)],
        ),
        // An empty environment variable counts as unset.
        (
            Setup { indexes: &[""], default_indexes: &[" "], ..with_default() },
            &[("https://a.example", DefaultRole)],
        ),
        // An index that is listed twice is queried once, at its first position.
        (
            Setup { indexes: &["https://a.example/"], ..with_default() },
            &[("https://a.example", Explicit)],
        ),
    ];
    for (setup, expected) in cases {
        let indexes = setup.load().unwrap().indexes;
        let found: Vec<_> = indexes.into_iter().map(|index| (index.url, index.role)).collect();
        let expected: Vec<_> = expected.iter().map(|(text, role)| (url(text), *role)).collect();
        assert_eq!(found, expected, "{setup:?}");
    }
}

#[test]
fn the_default_index_is_the_flag_then_the_first_file_then_the_public_index() {
    let user = "index = [{ url = 'https://user.example', default = true }]";
    let root = "index = [{ url = 'https://root.example', default = true }]";
    let default_indexes = &["https://flag.example"];
    for (setup, expected) in [
        (Setup { user, root, default_indexes, ..Setup::default() }, "https://flag.example"),
        (Setup { user, root, ..Setup::default() }, "https://user.example"),
        (Setup::of_root("index = [{ url = 'https://root.example' }]"), PUBLIC_INDEX),
    ] {
        assert_eq!(setup.load().unwrap().default_index, Some(url(expected)), "{setup:?}");
    }
}

#[test]
fn an_index_that_is_listed_twice_keeps_all_its_publishers() {
    let setup = Setup {
        indexes: &["https://a.example", "https://b.example"],
        user: "index = [{ url = 'https://a.example', publishers = ['acme'] }]",
        root: "index = [{ url = 'https://a.example', publishers = [' Other Corp '] }]",
        ..Setup::default()
    };
    let indexes = setup.load().unwrap().indexes;
    assert_eq!(indexes[0].publishers, ["acme", "other-corp"]);
    assert!(indexes[0].is_in_file);
    assert!(indexes[1].publishers.is_empty() && !indexes[1].is_in_file);
}

#[test]
fn an_index_path_is_relative_to_its_file_or_to_the_working_directory() {
    let file = "index = [{ url = '../index' }]";
    for (setup, expected) in [
        (Setup { named: file, ..Setup::default() }, "index"),
        (Setup { member: file, ..Setup::default() }, "work/index"),
        (Setup { indexes: &["index"], ..Setup::default() }, "work/member/index"),
    ] {
        let indexes = setup.load().unwrap().indexes;
        assert_eq!(indexes[0].url.directory(), Some(&*path(expected)), "{setup:?}");
    }
}

#[test]
fn overrides_are_in_file_order_and_relative_to_their_member_or_the_root() {
    let file = "project = [{ identifiers = ['urn:x:lib'], sources = [{ editable = 'lib' }] }]";
    let setup = Setup { named: file, user: file, root: file, member: file, ..Setup::default() };
    let overrides = setup.load().unwrap().overrides;
    let sources: Vec<_> = overrides.into_iter().flat_map(|entry| entry.sources).collect();
    let expected = ["work/lib", "work/lib", "work/lib", "work/member/lib"];
    assert_eq!(sources, expected.map(|name| SourceSpec::Editable(path(name))));
}

#[test]
fn an_override_supplies_only_its_own_sources_to_its_own_identifiers() {
    let setup = Setup::of_root(
        "[[project]]
         identifiers = ['urn:x:a', 'urn:x:b']
         sources = [{ editable = 'lib' }, { kpar_path = '/kerpin-absent/lib.kpar' }]",
    );
    let entry = &setup.load().unwrap().overrides[0];
    for (iri, directory, is_named, is_supplied) in [
        ("urn:x:a", "work/lib", true, true),
        ("urn:x:b", "work/lib", true, true),
        ("urn:x:a", "work/other", true, false),
        ("urn:x:c", "work/lib", false, false),
    ] {
        let identifiers = [Iri::parse(iri).unwrap()];
        let source = Source::Editable(path(directory));
        assert_eq!(entry.applies_to(&identifiers), is_named, "{iri}");
        assert_eq!(entry.supplies(&identifiers, &source), is_supplied, "{iri} {directory}");
    }
    // Only the absolute path is unaffected when the checkout moves.
    assert_eq!(entry.absolute_sources, [SourceSpec::Archive(Location::Path(path("lib.kpar")))]);
}

#[test]
fn a_git_key_on_another_kind_of_source_gets_a_warning() {
    for (root, expected) in [
        ("project = [{ identifiers = [], sources = [{ src_path = 'lib', tag = 'v1' }] }]", 1),
        (
            "project = [{ identifiers = [], sources = [{ remote_git = 'https://a.example/a.git', tag = 'v1' }] }]",
            0,
        ),
    ] {
        let warnings = Warnings::default();
        Setup::of_root(root).load_with(&warnings).unwrap();
        let warnings = warnings.0.into_inner().unwrap();
        assert_eq!(warnings.len(), expected, "{root}");
        assert!(warnings.iter().all(|warning| warning.contains("`tag` is ignored")));
    }
}

#[test]
fn an_unknown_key_is_ignored_and_a_misspelt_key_gets_a_warning() {
    for (root, suggestion) in [
        ("colour = 'blue'", None),
        ("[[index]]\nurl = 'a'\nname = 'ours'", None),
        ("[[indexes]]\nurl = 'a'", Some("index")),
        ("[[index]]\nurl = 'a'\npublisher = ['acme']", Some("publishers")),
        ("[[signers]]\npublisher = 'acme'", Some("signer")),
        (
            "project = [{ identifiers = [], sources = [{ editable = 'a', brunch = 'b' }] }]",
            Some("branch"),
        ),
    ] {
        Setup::of_root(root).load().unwrap();
        let text = Text::decode(root.as_bytes(), CONFIG_FILE).unwrap();
        let warnings = Warnings::default();
        CONFIG_KEYS.warn_in_toml(&text, &warnings);
        let warnings = warnings.0.into_inner().unwrap();
        let suggestions: Vec<_> = warnings.iter().filter_map(|it| it.rsplit('`').nth(1)).collect();
        assert_eq!(suggestions, suggestion.as_slice(), "{root}");
    }
}

#[test]
fn an_invalid_entry_is_reported_with_its_line() {
    for (root, line, cause) in [
        ("\n[[index]]\ndefault = true", 2, "missing field `url`"),
        ("[[index]]\nurl = 'ftp://a.example'", 2, "ftp://a.example"),
        ("[[index]]\nurl = 'a'\npublishers = [\n'acme/units']", 4, "not the name of a publisher"),
        ("[[project]]\nsources = []\nidentifiers = ['no iri']", 3, "no iri"),
        ("[[project]]\nidentifiers = []\nsources = [{}]", 3, "exactly one of"),
        (
            "[[project]]\nidentifiers = []\nsources = [{ editable = 'a', src_path = 'a' }]",
            3,
            "exactly one of",
        ),
        ("[[signer]]\npublisher = 'acme'\nkeys = []", 3, "`keys` is empty"),
    ] {
        let error = Setup::of_root(root).load().unwrap_err().one_line();
        assert!(error.contains(&format!("`sysand.toml` is invalid at line {line},")), "{error}");
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_signers_of_every_file_apply() {
    let file = "[[signer]]
        publisher = 'acme'
        keys = ['ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIK8TpZ/ZLwbJykZumviT3/X/646iSM9iDx35e48YC+an']";
    let setup = Setup { named: file, user: file, root: file, member: file, ..Setup::default() };
    assert_eq!(setup.load().unwrap().signers.len(), 4);
}
