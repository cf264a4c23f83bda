//! Uses every public item of each release of `kerpin-core`, to detect breaking API changes.
//!
//! This file covers the items of the release bcfb1f4. Each later release has a module for the items
//! that it added. Only add to these files. Do not change or remove existing code.

#![allow(clippy::unwrap_used, clippy::panic, reason = "test helpers report failures by panicking")]
#![allow(deprecated, reason = "a deprecated item has to keep working")]

mod support;

use std::collections::HashMap;
use std::fmt::{Arguments, Debug, Display};
use std::hash::Hash;
use std::num::NonZeroUsize;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use kerpin_core::ops::*;
use kerpin_core::*;
use semver::Version;
use serde::Serialize;
use serde::de::DeserializeOwned;
use support::{Layout, Sandbox, release, releases};

fn iri(text: &str) -> Iri {
    Iri::from_argument(text).unwrap()
}

/// Asserts at compile time that each type satisfies the trait bounds.
macro_rules! implements {
    ([$($bounds:tt)*] for $($type:ty),*) => {{
        fn check<T: $($bounds)*>() {}
        $(check::<$type>();)*
    }};
}

#[path = "released_api/a3c3ba3.rs"]
mod a3c3ba3;

#[test]
fn public_types_keep_their_trait_implementations() {
    implements!([Debug + Clone + Send + Sync + UnwindSafe + RefUnwindSafe] for
        Error, Settings, NetworkSettings, Silent, AuthStatus, Identity, FieldEdit, InitOptions, Waivers,
        BuildOptions, Built, CloneOptions, InstallOptions, SourcesOptions, IncludeOptions, LockOptions,
        Locked, Info, Match, Subject, Outdated, Published, SyncOptions, Synced, Dependency, EditOptions,
        Edited, Origin);
    implements!([Debug + Clone + Eq + Send + Sync] for
        ErrorKind, DigestMismatch, LockedProject, Lockfile, Checksum, Commit, Constraint, GitUrl, Location,
        Manifest, Project, ProjectInfo, ProjectMeta, Release, Requirement, Source, Usage, CacheMode, Change);
    implements!([Debug + Copy + Eq] for
        Unsolvable, Compression, ArchivePin, Digest, ProjectDigest, Status, Resolution, IndexStrategy,
        Field, Publication, LockPolicy);
    implements!([Default] for
        Settings, NetworkSettings, CacheMode, Compression, Lockfile, ProjectInfo, ProjectMeta, Status,
        Resolution, IndexStrategy, InitOptions, Waivers, BuildOptions, CloneOptions, InstallOptions,
        SourcesOptions, IncludeOptions, LockOptions, LockPolicy, SyncOptions, EditOptions);
    implements!([Serialize + DeserializeOwned] for
        ArchivePin, Checksum, Digest, Iri, ProjectInfo, ProjectMeta, Status, Usage);
    implements!([Serialize] for Unsolvable, Release, Change, Match, Outdated);
    implements!([Display] for Error, Location, Requirement, Source, Status);
    implements!([Display + FromStr<Err = Error>] for Commit, Constraint, Digest, GitUrl, Iri);
    implements!([Hash + Ord] for Digest, Iri);
    implements!([Hash] for Location);
    implements!([Ord] for Status);
    implements!([Copy] for Silent, Waivers);
    implements!([Send + Sync] for Session, Installed);
    implements!([std::error::Error + From<tokio::task::JoinError>] for Error);
}

#[test]
fn value_types_keep_their_public_api() {
    let digest = Digest::of("x");
    assert_eq!(Digest::from_hex(&digest.hex()), Some(digest));
    let ArchivePin { size: 1, digest: _, .. } = ArchivePin::new(1, digest) else { panic!() };

    let units = Iri::parse("pkg:sysand/acme/units").unwrap();
    assert_eq!(Iri::from_names("Acme", "Units"), Some(Iri::for_local("acme", "units")));
    assert_eq!((units.as_str(), units.short()), ("pkg:sysand/acme/units", "acme/units"));
    assert_eq!(
        (units.names(), units.index_folder()),
        (Some(("acme", "units")), "acme/units".into())
    );
    assert!(!units.is_standard_library());

    let version = Version::new(1, 2, 0);
    let constraint: Constraint = "^1".parse().unwrap();
    assert!(constraint.matches(&version) && constraint.as_str() == "^1");
    let requirement = Requirement::new(units.clone(), Some(constraint));
    assert!(
        requirement.allows(&version)
            && requirement.iri == units
            && requirement.constraint.is_some()
    );
    let usage = Usage::Resource { resource: units.to_string(), constraint: Some("^1".into()) };
    assert_eq!((usage.iri().unwrap(), usage.constraint()), (units.clone(), Some("^1")));
    assert_eq!(usage.requirement().unwrap(), requirement);
    let dir = Usage::Dir { dir: "a".into(), publisher: "acme".into(), name: "aaa".into() };
    let kpar = Usage::Kpar { kpar_path: "a".into(), publisher: "acme".into(), name: "aaa".into() };
    assert_eq!(dir.local_path(), kpar.local_path());

    let mut listed = Release::new(version);
    listed.status = [Status::Available, Status::Removed, Status::Yanked][2];
    listed.reason = Some(listed.version.to_string());
    assert_eq!(listed.standing(), "yanked (1.2.0)");
    assert_eq!(
        "git+https://h.example/r".parse::<GitUrl>().unwrap().as_str(),
        "https://h.example/r"
    );
    assert!("abc".parse::<Commit>().is_err());

    let fixture = release("acme/units 1.0.0");
    let info: ProjectInfo = serde_json::from_value(fixture.info()).unwrap();
    let meta: ProjectMeta = serde_json::from_value(fixture.meta()).unwrap();
    assert_eq!((info.iri(), meta.exports()), (Some(units), vec!["acme_units".to_owned()]));
    let manifest = Manifest::new(info, meta);
    let both: ProjectDigest = manifest.project_digest(|_| None).unwrap();
    assert!(both.matches(both.earlier) && both.current.hex() == fixture.project_digest());
    let ProjectInfo {
        name: _,
        publisher: _,
        description: _,
        version: _,
        license: _,
        maintainer: _,
        website: _,
        topic: _,
        usage: _,
        ..
    } = &manifest.info;
    let ProjectMeta {
        index: _,
        created: _,
        metamodel: _,
        includes_derived: _,
        includes_implied: _,
        checksum,
        ..
    } = &manifest.meta;
    let Checksum { value: _, algorithm, .. } = &checksum.as_ref().unwrap()["model.sysml"];
    assert_eq!(algorithm, "SHA256");
    let Project { name, publisher: _, version: _, exports: _, usages: _, source, .. } =
        Project::new(&manifest, Source::Editable("here".into()));
    assert_eq!((name.as_str(), source.unwrap().location()), ("units", None));
}

#[test]
fn error_types_keep_their_public_api() {
    let error: Error = Error::input("a").detail("b").listing(["c"]).hint("d").context("e");
    assert_eq!(
        (error.kind(), error.message(), error.one_line()),
        (&ErrorKind::Input, "e", "e: a: b: c".into())
    );
    assert_eq!((error.details().len(), error.hints()), (3, &["d".to_owned()][..]));
    assert_eq!(Error::integrity("a").kind(), &ErrorKind::Integrity);
    assert_eq!(
        Error::io("read", Path::new("a"), &std::io::Error::other("b")).kind(),
        &ErrorKind::Io
    );
    use Unsolvable::*;
    let reasons = [
        NotFound,
        NoVersion,
        OnlyYanked,
        OnlyRemoved,
        OnlyPreRelease,
        Unusable,
        Conflict,
        DuplicateExport,
    ];
    let others = [
        ErrorKind::Network,
        ErrorKind::Unauthorized,
        ErrorKind::Offline,
        ErrorKind::Gone,
        ErrorKind::StaleLockfile,
    ];
    for kind in reasons.map(ErrorKind::Unsolvable).into_iter().chain(others) {
        assert_eq!(Error::new(kind.clone(), "a").kind(), &kind);
    }
}

/// Implements exactly the methods that `Progress` had in this release.
#[derive(Default)]
struct Recorder(Mutex<Vec<&'static str>>);

impl Recorder {
    fn note(&self, event: &'static str) {
        self.0.lock().unwrap().push(event);
    }
}

impl Progress for Recorder {
    fn warning(&self, _: &str) {
        self.note("warning")
    }
    fn notice(&self, _: &str) {
        self.note("notice")
    }
    fn trace(&self, _: Arguments<'_>) {
        self.note("trace")
    }
    fn resolving(&self, _: &str) {
        self.note("resolving")
    }
    fn locked(&self, _: usize) {
        self.note("locked")
    }
    fn fetching(&self, _: usize, _: u64) {
        self.note("fetching")
    }
    fn received(&self, _: u64) {
        self.note("received")
    }
    fn fetched(&self, _: &str, _: &str) {
        self.note("fetched")
    }
    fn finished(&self) {
        self.note("finished")
    }
}

/// Implements exactly the methods that `ReadEnvironment` required in this release.
struct Empty;

#[async_trait::async_trait]
impl ReadEnvironment for Empty {
    async fn iris(&self) -> Result<Vec<Iri>> {
        Ok(Vec::new())
    }
    async fn versions(&self, _: &Iri) -> Result<Option<Vec<Release>>> {
        Ok(None)
    }
    async fn open(&self, _: &Iri, _: &Version) -> Result<Option<Project>> {
        Ok(None)
    }
}

fn session(root: &Path, progress: Arc<dyn Progress>) -> Session {
    let mut settings = Settings::default();
    settings.directory = root.join("app");
    settings.config_file = None;
    settings.no_config = false;
    settings.indexes = Vec::new();
    settings.default_indexes = vec![std::env::var("SYSAND_DEFAULT_INDEX").unwrap()];
    settings.no_index = false;
    settings.index_strategy = [IndexStrategy::First, IndexStrategy::Merge][0];
    settings.strict_index = false;
    settings.include_std = false;
    settings.resolution = [Resolution::Highest, Resolution::Lowest][0];
    settings.refresh = true;
    settings.network = NetworkSettings::default();
    settings.network.cache =
        [CacheMode::Platform, CacheMode::Off, CacheMode::At(root.join("cache"))][2].clone();
    settings.network.offline = false;
    settings.network.max_connections = NonZeroUsize::MAX;
    settings.network.timeout = Duration::from_secs(60);
    Session::new(settings, progress).unwrap()
}

/// Operations read the home directory, so this test runs itself again in a child process that has
/// the sandbox's home directory.
#[test]
fn operations_keep_their_public_api() {
    if let Some(root) = std::env::var_os("SANDBOX").map(PathBuf::from) {
        return tokio::runtime::Runtime::new().unwrap().block_on(async {
            authoring(&root);
            locking(&root).await;
            looking(&root).await;
            publishing(&root).await;
        });
    }
    let sandbox = Sandbox::empty();
    sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0", "acme/units 2.0.0"]));
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.write("app/App.sysml", "package App;");
    run_in_sandbox(sandbox, "operations_keep_their_public_api");
}

/// Runs the test called `name` in a child process, with an index server and a token for the server.
fn run_in_sandbox(mut sandbox: Sandbox, name: &str) {
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.set("SANDBOX", sandbox.root.to_str().unwrap().to_owned());
    sandbox.set("SERVED", served.url.clone());
    sandbox.set("TOKEN", token);
    let mut copy = sandbox.program(std::env::current_exe().unwrap(), "app");
    let ran = sandbox.finish(copy.args(["--exact", name])).ok();
    assert!(ran.stdout.contains("1 passed"), "{ran}");
}

fn authoring(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let mut options = InitOptions::default();
    options.path = PathBuf::new();
    options.name = None;
    options.publisher = Some("acme".into());
    options.version = Some("1.0.0".into());
    options.license = Some("MIT".into());
    options.waivers.no_semver = false;
    options.waivers.no_spdx = false;
    let (directory, info): (PathBuf, ProjectInfo) = init(&session, &options).unwrap();
    assert_eq!((project_root(&session).unwrap(), info.name.as_str()), (directory, "app"));

    for (field, edit) in [
        (Field::Name, FieldEdit::Set("app".into())),
        (Field::Publisher, FieldEdit::Set("acme".into())),
        (Field::Version, FieldEdit::Set("1.0.0".into())),
        (Field::License, FieldEdit::Set("MIT".into())),
        (Field::Maintainer, FieldEdit::Add("the team".into())),
        (Field::Maintainer, FieldEdit::Remove(1)),
    ] {
        set_field(&session, field, &edit, Waivers::default()).unwrap();
    }
    for field in [
        Field::Description,
        Field::Website,
        Field::Topic,
        Field::Metamodel,
        Field::IncludesDerived,
        Field::IncludesImplied,
    ] {
        set_field(&session, field, &FieldEdit::Clear, Waivers::default()).unwrap();
    }

    let patterns = ["App.sysml".to_owned()];
    let mut options = IncludeOptions::default();
    options.compute_checksum = true;
    options.no_index_symbols = false;
    include(&session, &patterns, &options).unwrap();
    assert_eq!(exclude(&session, &patterns).unwrap(), patterns);
    assert_eq!(
        include(&session, &patterns, &options).unwrap(),
        [("App.sysml".into(), vec!["App".to_owned()])]
    );

    let mut options = BuildOptions::default();
    options.output = None;
    options.compression = [Compression::Stored, Compression::Deflated][1];
    options.keep_index = false;
    options.allow_path_usage = false;
    let Built { path, pin: _, .. } = build(&session, &options).unwrap().remove(0);
    assert_eq!(built_archive(&session).unwrap(), path);
}

async fn locking(root: &Path) {
    let recorder = Arc::new(Recorder::default());
    let session = session(root, recorder.clone());
    let lib = root.join("lib");
    for (dependency, origin) in [
        (Dependency::AbsolutePath(lib.clone()), None),
        (Dependency::RelativePath(lib.clone()), None),
        (Dependency::Named("acme/lib".into()), Some(Origin::Source("editable", "../lib".into()))),
        (Dependency::Named("acme/lib".into()), Some(Origin::Path(lib.clone()))),
    ] {
        let mut options = EditOptions::default();
        options.origin = origin;
        options.no_lock = false;
        options.no_sync = true;
        add(&session, &dependency, &options).await.unwrap();
        remove(&session, &dependency, &options).await.unwrap();
    }
    let units = Dependency::Named("acme/units".into());
    let mut options = EditOptions::default();
    options.origin = Some(Origin::Url("no URL".into()));
    assert!(add(&session, &units, &options).await.is_err());
    options.origin = None;
    options.constraint = Some("^1".into());
    let Edited { usage, locked, installed: changes, .. } =
        add(&session, &units, &options).await.unwrap();
    let Change { project, from, to, .. } = changes.unwrap().remove(0);
    assert_eq!((usage.iri.short(), from, to), (project.as_str(), None, Some("1.0.0".into())));
    for event in ["trace", "resolving", "locked", "fetching", "received", "fetched", "finished"] {
        assert!(recorder.0.lock().unwrap().contains(&event), "{event}");
    }

    let mut options = LockOptions::default();
    options.check = true;
    options.dry_run = true;
    let Locked { lockfile, changes, is_new, members, .. } = lock(&session, &options).await.unwrap();
    assert_eq!((changes.len(), is_new, members.len()), (0, false, 1));
    assert_eq!(update(&session, &[], &options).await.unwrap().lockfile, locked.unwrap().lockfile);
    assert_eq!(
        Lockfile::read(&root.join("app/sysand-lock.toml")).unwrap().projects,
        lockfile.projects
    );
    let positions: HashMap<&Iri, usize> = lockfile.positions();
    assert_eq!(positions.len(), lockfile.dependencies().count());
    let entry = lockfile.find("units").unwrap();
    assert_eq!(
        (entry.label(), entry.semver(), entry.is_editable()),
        ("acme/units", Some(Version::new(1, 0, 0)), false)
    );
    let LockedProject {
        name: _,
        publisher: _,
        version: _,
        exports: _,
        identifiers: _,
        usages: _,
        sources,
        ..
    } = entry;
    match &sources[0] {
        source @ Source::Archive {
            location: Location::Url(_),
            pin,
            project_digest,
            in_tree_index: true,
            ..
        } => {
            assert_eq!((source.pin(), source.project_digest()), (Some(*pin), *project_digest));
        }
        Source::Folder {
            location: Location::Path(_), project_digest: _, files_digest: _, ..
        }
        | Source::Git { url: _, commit: _, .. } => panic!("it is from an index"),
        _ => panic!("it is an archive"),
    }

    for policy in [LockPolicy::Relock, LockPolicy::Locked, LockPolicy::Frozen] {
        let mut options = SyncOptions::default();
        options.lock = policy;
        options.no_prune = true;
        options.reinstall = true;
        let Synced { locked: _, changes, .. } = sync(&session, &options).await.unwrap();
        assert_eq!(changes.len(), 1);
    }
    assert_eq!(verify(&session).unwrap(), 1);
}

async fn looking(root: &Path) {
    let session = session(root, Arc::new(Silent));
    let units = iri("acme/units");
    let index = session.index("../index").unwrap();
    let environment = Installed::read(&root.join("app")).unwrap();
    let readers: [&dyn ReadEnvironment; 3] = [&Empty, &environment, &index];
    for (releases, reader) in readers.into_iter().enumerate() {
        assert_eq!(reader.versions(&units).await.unwrap().unwrap_or_default().len(), releases);
        let project = reader.open(&units, &Version::new(1, 0, 0)).await.unwrap();
        assert_eq!(project.is_some(), reader.iris().await.unwrap().contains(&units));
    }

    let Outdated { iri: _, locked: _, status: _, reason: _, fits: _, newest, held_by, .. } =
        outdated(&session).await.unwrap().remove(0);
    assert_eq!((newest, held_by.len()), (Some(Version::new(2, 0, 0)), 1));
    let Match { iri: found, version: _, status: _, description: _, index: _, .. } =
        search(&session, "units").await.unwrap().remove(0);
    assert_eq!(found, units);
    for subject in
        [Subject::Current, Subject::Path("../lib".into()), Subject::guess(&session, "acme/units")]
    {
        let Info { iri, manifest, releases: _, .. } = info(&session, &subject).await.unwrap();
        assert_eq!(iri, manifest.unwrap().info.iri());
    }
    let mut options = SourcesOptions::default();
    options.installed = Some("acme/units".into());
    options.version = None;
    options.no_deps = true;
    options.only_deps = false;
    assert_eq!(sources(&session, &options).unwrap().len(), 1);

    assert_eq!(create_env(&session).await.unwrap(), (root.join("app").join(".sysand"), false));
    let mut options = InstallOptions::default();
    options.version = Some("2.0.0".into());
    options.path = None;
    options.allow_overwrite = true;
    options.allow_multiple = true;
    options.no_deps = true;
    install(&session, "acme/units", &options).await.unwrap();
    uninstall(&session, "acme/units", Some("1.0.0")).await.unwrap();
    assert_eq!(installed(&session).unwrap(), [(units, "2.0.0".to_owned())]);

    let mut options = CloneOptions::default();
    options.target = root.join("cloned");
    options.version = Some("1.0.0".into());
    options.no_deps = false;
    let subject = Subject::Named("acme/units".into());
    let (_, synced): (LockedProject, Option<Synced>) =
        clone(&session, &subject, &options).await.unwrap();
    assert!(synced.is_some());

    std::fs::write(root.join("index/acme/units/1.0.0/project.kpar"), "wrong").unwrap();
    std::fs::remove_dir_all(root.join("cache")).unwrap();
    let error = sync(&session, &SyncOptions::default()).await.unwrap_err();
    let ErrorKind::DigestMismatch(DigestMismatch { location: _, expected: _, actual, .. }) =
        error.kind()
    else {
        panic!("{error}")
    };
    assert_eq!(*actual, Digest::of("wrong"));
}

#[allow(deprecated, reason = "deprecated items keep working")]
async fn publishing(root: &Path) {
    let [url, token] = ["SERVED", "TOKEN"].map(|name| std::env::var(name).unwrap());
    let fresh = || session(root, Arc::new(Silent));
    assert!(login(&fresh(), Some(&url), &token).await.unwrap().is_some());
    let session = fresh();
    let AuthStatus { variables, logins, file, .. } = auth_status().unwrap();
    let variables: Vec<(String, String)> = variables;
    assert_eq!((variables.len(), logins), (0, vec![login_target(&session, Some(&url)).unwrap()]));
    assert!(file.unwrap().starts_with(root));
    let Identity { subject, token_name: _, token_prefix: _, expires_at: _, origin: _, .. } =
        whoami(&session, Some(&url)).await.unwrap();
    assert_eq!(subject, "acme");

    let archive = built_archive(&session).unwrap();
    for (is_dry_run, expected) in [
        (true, Publication::Ready),
        (false, Publication::NewProject),
        (false, Publication::AlreadyThere),
    ] {
        let Published { iri: _, version: _, outcome, .. } =
            publish(&session, &url, &archive, is_dry_run).await.unwrap();
        assert!(outcome == expected && outcome != Publication::NewVersion);
    }
    yank(&session, &url, &iri("acme/app"), &Version::new(1, 0, 0), Some("a test")).await.unwrap();
    assert!(logout(&session, Some(&url)).unwrap());
}
