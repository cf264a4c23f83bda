//! Tests custom implementations of `ReadEnvironment` with resolving, locking and syncing.
//!
//! These sessions read no configuration, use no cache and send no requests, so they do not need a
//! home directory.

use std::io::{self, Cursor, Read};
use std::sync::Arc;

use insta::assert_snapshot;
use kerpin_core::ops::{self, LockOptions, LockPolicy, ResolveOptions, SyncOptions};
use kerpin_core::{
    CacheMode, CustomIndex, Digest, Error, ErrorKind, Iri, Location, Lockfile, MemoryEnvironment,
    Project, ReadEnvironment, Requirement, Result, Session, Settings, Silent, Source, Status,
    Unsolvable, Version, async_trait,
};

use crate::support::*;

fn iri(text: &str) -> Iri {
    Iri::from_argument(text).unwrap()
}

/// Parses requirements such as `acme/units ^1`.
fn requirements(texts: &[&str]) -> Vec<Requirement> {
    let parse = |text: &&str| match text.split_once(' ') {
        Some((name, constraint)) => Requirement::new(iri(name), Some(constraint.parse().unwrap())),
        None => Requirement::new(iri(text), None),
    };
    texts.iter().map(parse).collect()
}

fn memory_index(published: &[&str]) -> MemoryEnvironment {
    let mut index = MemoryEnvironment::default();
    for release in releases(published) {
        index.add_archive(iri(&release.id), release.kpar()).unwrap();
    }
    index
}

fn settings(sandbox: &Sandbox, index: impl ReadEnvironment + 'static) -> Settings {
    let mut settings = Settings::default();
    settings.directory = sandbox.path("app");
    settings.no_config = true;
    settings.default_indexes = vec![sandbox.path("index").display().to_string()];
    settings.network.cache = CacheMode::Off;
    settings.custom_indexes.push(CustomIndex::new("vault", index));
    settings
}

fn start_session(settings: Settings) -> Session {
    Session::new(settings, Arc::new(Silent)).unwrap()
}

fn session(sandbox: &Sandbox, index: impl ReadEnvironment + 'static) -> Session {
    start_session(settings(sandbox, index))
}

async fn sync(session: &Session) -> Result<usize> {
    Ok(ops::sync(session, &SyncOptions::default()).await?.changes.len())
}

async fn resolve(index: MemoryEnvironment, dependencies: &[&str]) -> Result<Lockfile> {
    let mut settings = Settings::default();
    settings.custom_indexes.push(CustomIndex::new("memory", index));
    // Any network request then fails the test with an `Offline` error.
    settings.network.offline = true;
    settings.network.cache = CacheMode::Off;
    ops::resolve(&start_session(settings), &requirements(dependencies), &ResolveOptions::default())
        .await
}

fn versions(lockfile: &Lockfile) -> Vec<String> {
    lockfile.projects.iter().map(|entry| format!("{} {}", entry.label(), entry.version)).collect()
}

/// An index that wraps another index and modifies its responses.
struct AlteredIndex {
    inner: MemoryEnvironment,
    project: Box<dyn Fn(&mut Project) + Send + Sync>,
    bytes: Option<Vec<u8>>,
}

fn altered_index(project: impl Fn(&mut Project) + Send + Sync + 'static) -> AlteredIndex {
    AlteredIndex {
        inner: memory_index(&["acme/units 1.0.0"]),
        project: Box::new(project),
        bytes: None,
    }
}

#[async_trait]
impl ReadEnvironment for AlteredIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.inner.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<kerpin_core::Release>>> {
        self.inner.versions(iri).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        let mut project = self.inner.open(iri, version).await?;
        if let Some(project) = &mut project {
            (self.project)(project);
        }
        Ok(project)
    }

    async fn read_archive(&self, _: &Iri, _: &Version) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(self.bytes.clone().map(|bytes| Box::new(Cursor::new(bytes)) as _))
    }
}

/// Returns an index that reports `location` as the source of its archive.
fn index_with_archive_at(location: Location) -> AlteredIndex {
    altered_index(move |project| {
        let source = project.source.take().unwrap();
        let pin = source.pin().unwrap();
        project.source = Some(Source::archive(location.clone(), pin, source.project_digest()));
    })
}

#[tokio::test]
async fn requirements_resolve_in_memory_and_the_lockfile_can_be_saved_and_installed() {
    let index =
        memory_index(&["acme/motor 1.0.0; acme/units ^1", "acme/units 1.1.0", "acme/units 2.0.0"]);
    let lockfile = resolve(index.clone(), &["acme/motor"]).await.unwrap();
    assert_eq!(versions(&lockfile), ["acme/motor 1.0.0", "acme/units 1.1.0"]);
    assert_eq!(Lockfile::parse(&lockfile.render()).unwrap(), lockfile);

    let sandbox = Sandbox::empty();
    lockfile.save(&sandbox.path("app/sysand-lock.toml")).unwrap();
    let mut settings = settings(&sandbox, MemoryEnvironment::default());
    settings.custom_indexes = vec![CustomIndex::new("memory", index)];
    let mut options = SyncOptions::default();
    options.lock = LockPolicy::Frozen;
    assert_eq!(ops::sync(&start_session(settings), &options).await.unwrap().changes.len(), 2);
    sandbox.run("verify").ok();
}

#[tokio::test]
async fn resolving_in_memory_skips_yanked_releases_and_keeps_previous_versions() {
    let mut index = MemoryEnvironment::default();
    index.add(iri("acme/units"), Version::new(1, 0, 0), &[]);
    let previous = resolve(index.clone(), &["acme/units"]).await.unwrap();
    index.add(iri("acme/units"), Version::new(1, 1, 0), &[]);
    let mut yanked = kerpin_core::Release::new(Version::new(1, 2, 0));
    yanked.status = Status::Yanked;
    index.add(iri("acme/units"), yanked, &[]);
    assert_eq!(
        versions(&resolve(index.clone(), &["acme/units"]).await.unwrap()),
        ["acme/units 1.1.0"]
    );

    let mut options = ResolveOptions::default();
    options.previous = Some(Lockfile::parse(&previous.render()).unwrap());
    let session = session(&Sandbox::empty(), index);
    let kept = ops::resolve(&session, &requirements(&["acme/units"]), &options).await.unwrap();
    assert_eq!(kept, previous);
}

#[tokio::test]
async fn an_unsolvable_error_includes_an_explanation_and_the_projects_involved() {
    let mut index =
        memory_index(&["acme/motor 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/units 2.0.0"]);
    index.add(iri("acme/gears"), Version::new(1, 0, 0), &requirements(&["acme/absent"]));
    index.add_archive(iri("urn:twin"), release("acme/units 3.0.0").kpar()).unwrap();
    for (dependencies, reason, projects) in [
        (&["acme/gears"][..], Unsolvable::NotFound, &["acme/absent"][..]),
        (&["acme/units ^3"], Unsolvable::NoVersion, &["acme/units"]),
        (&["acme/motor", "acme/units ^2"], Unsolvable::Conflict, &["acme/units"]),
        (&["acme/units", "urn:twin"], Unsolvable::DuplicateExport, &["acme/units", "urn:twin"]),
    ] {
        let error = resolve(index.clone(), dependencies).await.unwrap_err();
        assert_eq!(error.kind(), &ErrorKind::Unsolvable(reason), "{error}");
        assert_eq!(error.projects(), projects.iter().map(|name| iri(name)).collect::<Vec<_>>());
    }
    let conflict = resolve(index, &["acme/motor", "acme/units ^2"]).await.unwrap_err();
    assert_snapshot!(conflict, @"
    no set of versions satisfies `root`
      Because `root` depends on acme/units ^2 and acme/motor 1.0.0 depends on acme/units ^1,
      they cannot be used together.
      `root` depends on acme/motor.
    ");
}

#[tokio::test]
async fn a_project_locks_and_syncs_from_a_custom_and_a_configured_index() {
    let sandbox = Sandbox::new(&["acme/motor 9.0.0", "acme/units 1.0.0"], &["acme/motor"]);
    let index = memory_index(&["acme/motor 1.0.0; acme/units ^1"]);
    assert_eq!(sync(&session(&sandbox, index.clone())).await.unwrap(), 2);
    assert_eq!(sandbox.pins(), ["motor 1.0.0", "units 1.0.0"]);
    assert_eq!(sandbox.source("motor")["custom_index"], "vault");
    assert!(sandbox.source("units")["custom_index"].is_null());
    assert!(!ops::lock(&session(&sandbox, index), &LockOptions::default()).await.unwrap().is_new);
    sandbox.run("lock --check").ok();
    assert!(!sandbox.run("export --format cyclonedx").ok().stdout.contains(".invalid"));
    sandbox.run("verify").ok();

    let newer = memory_index(&["acme/motor 1.0.0; acme/units ^1", "acme/motor 1.1.0"]);
    ops::update(&session(&sandbox, newer), &[], &LockOptions::default()).await.unwrap();
    assert_eq!(sandbox.pins(), ["motor 1.1.0"]);
    assert_eq!(sandbox.source("motor")["custom_index"], "vault");
}

#[tokio::test]
async fn a_project_locked_from_a_custom_index_never_switches_index_implicitly() {
    let sandbox = Sandbox::new(&["acme/units 9.0.0"], &["acme/units"]);
    let index = memory_index(&["acme/units 1.0.0"]);
    ops::lock(&session(&sandbox, index), &LockOptions::default()).await.unwrap();
    let before = sandbox.read("app/sysand-lock.toml");
    for command in ["sync", "update", "update --index {url}", "update acme/units --index ../index"]
    {
        sandbox.run(command).fails(5).says("error: the custom index `vault` is not available");
    }
    let hint = "use the program that provides the custom index `vault`";
    sandbox.run("lock --switch-index").fails(3).says(hint);
    assert_eq!(sandbox.read("app/sysand-lock.toml"), before);

    // An index that has the locked files acts as a mirror, and the user can switch to that index.
    sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0"]));
    sandbox.run("sync --refresh").ok().says("a mirror of the index `custom:vault`");
    sandbox.run("lock --switch-index").ok();
    assert!(sandbox.source("units")["custom_index"].is_null());
}

#[tokio::test]
async fn the_cli_installs_from_the_url_or_path_that_a_custom_index_returned() {
    for is_url in [true, false] {
        let sandbox = Sandbox::new(&[], &["acme/units"]);
        sandbox.write("index/loose.kpar", release("acme/units 1.0.0").kpar());
        let location = if is_url {
            Location::web(&format!("{}/loose.kpar", sandbox.server.url())).unwrap()
        } else {
            Location::Path(sandbox.path("index/loose.kpar"))
        };
        ops::lock(&session(&sandbox, index_with_archive_at(location)), &LockOptions::default())
            .await
            .unwrap();
        sandbox.run("sync --locked").ok();
        assert_eq!(sandbox.installed().len(), 1);
    }
}

#[tokio::test]
async fn sync_install_and_clone_verify_archives_from_a_custom_index() {
    for operation in ["sync", "install", "clone"] {
        let genuine = release("acme/units 1.0.0").kpar();
        for bytes in [b"damaged".to_vec(), genuine.clone()] {
            let sandbox = Sandbox::new(&[], &["acme/units"]);
            let session = session(
                &sandbox,
                AlteredIndex { bytes: Some(bytes.clone()), ..altered_index(|_| {}) },
            );
            let mut clone = ops::CloneOptions::default();
            clone.target = sandbox.path("copy");
            let subject = ops::Subject::Named("acme/units".to_owned());
            let outcome = match operation {
                "sync" => sync(&session).await.map(drop),
                "install" => {
                    ops::install(&session, "acme/units", &Default::default()).await.map(drop)
                }
                _ => ops::clone(&session, &subject, &clone).await.map(drop),
            };
            let is_written =
                sandbox.exists("app/.sysand/lib/acme-units_1.0.0") || sandbox.exists("copy");
            assert_eq!(is_written, bytes == genuine, "{operation}: {outcome:?}");
            if bytes != genuine {
                let error = outcome.unwrap_err();
                let ErrorKind::DigestMismatch(mismatch) = error.kind() else { panic!("{error}") };
                assert_eq!(mismatch.actual, Digest::of("damaged"));
            }
        }
    }
}

#[tokio::test]
async fn a_project_that_cannot_be_verified_later_is_rejected() {
    let with_password = url::Url::parse("https://me:s3cret@vault.invalid/units.kpar").unwrap();
    for (index, message) in [
        (altered_index(|project| project.source = None), "it has no source"),
        (
            altered_index(|project| project.source = Some(Source::Editable("/a".into()))),
            "not an archive or a directory",
        ),
        (altered_index(|project| project.version = "2.0.0".into()), "has the version `2.0.0`"),
        (index_with_archive_at(Location::Path("units.kpar".into())), "not absolute"),
        (index_with_archive_at(Location::Url(with_password)), "contains credentials"),
    ] {
        let sandbox = Sandbox::new(&[], &["acme/units"]);
        let error = sync(&session(&sandbox, index)).await.unwrap_err().one_line();
        assert!(error.contains("`custom:vault`") && error.contains(message), "{error}");
        assert!(!error.contains("s3cret") && !sandbox.exists("app/sysand-lock.toml"), "{error}");
    }
}

#[tokio::test]
async fn resolving_in_memory_rejects_a_source_without_a_digest() {
    let index = altered_index(|project| project.source = Some(Source::Editable("/a".into())));
    let (session, dependencies) =
        (session(&Sandbox::empty(), index), requirements(&["acme/units"]));
    let error = ops::resolve(&session, &dependencies, &Default::default()).await.unwrap_err();
    assert!(error.one_line().contains("not an archive or a directory"), "{error}");
}

#[tokio::test]
async fn a_signer_rule_is_not_bypassed_by_a_custom_index() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    sandbox.write("index/loose.kpar", release("acme/units 1.0.0").kpar());
    let key = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB";
    sandbox.write("app/signers.toml", format!("[[signer]]\npublisher = 'acme'\nkeys = ['{key}']"));
    let mut settings =
        settings(&sandbox, index_with_archive_at(Location::Path(sandbox.path("index/loose.kpar"))));
    settings.config_file = Some("signers.toml".into());
    let session = start_session(settings);
    let install_result = ops::install(&session, "acme/units", &Default::default()).await;
    for error in [sync(&session).await.unwrap_err(), install_result.unwrap_err()] {
        assert_eq!(error.kind(), &ErrorKind::Integrity, "{error}");
        assert!(error.one_line().contains("cannot supply signatures"), "{error}");
    }
}

#[tokio::test]
async fn two_custom_indexes_with_the_same_name_are_rejected() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    let mut settings = settings(&sandbox, MemoryEnvironment::default());
    settings.custom_indexes.push(CustomIndex::new("vault", MemoryEnvironment::default()));
    let error = sync(&start_session(settings)).await.unwrap_err();
    assert_eq!(error.message(), "two indexes have the name `custom:vault`");
}

#[tokio::test]
async fn a_panic_in_a_custom_index_is_an_internal_error() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    let session = session(&sandbox, altered_index(|_| panic!("a bug")));
    let install_result = ops::install(&session, "acme/units", &Default::default()).await;
    for error in [sync(&session).await.unwrap_err(), install_result.unwrap_err()] {
        assert_eq!(error.kind(), &ErrorKind::Internal);
        assert!(
            error.one_line().ends_with("of the custom index `vault` panicked: a bug"),
            "{error}"
        );
    }
    let panicked = tokio::spawn(async { panic!("a bug") }).await.unwrap_err();
    assert_eq!(Error::from(panicked).kind(), &ErrorKind::Internal);
}

/// An index that fails to read manifests, and fails after the first bytes of an archive.
#[derive(Clone)]
struct FailingIndex {
    inner: MemoryEnvironment,
    failure: fn() -> io::Error,
}

impl Read for FailingIndex {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err((self.failure)())
    }
}

#[async_trait]
impl ReadEnvironment for FailingIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.inner.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<kerpin_core::Release>>> {
        self.inner.versions(iri).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        self.inner.open(iri, version).await
    }

    async fn manifest(&self, _: &Iri, _: &Version) -> Result<Option<kerpin_core::Manifest>> {
        Err(Error::io("read", "vault.db".as_ref(), &(self.failure)()))
    }

    async fn read_archive(&self, _: &Iri, _: &Version) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(Some(Box::new(Cursor::new("PK").chain(self.clone()))))
    }
}

fn failing_index(failure: fn() -> io::Error) -> FailingIndex {
    FailingIndex { inner: memory_index(&["acme/units 1.0.0"]), failure }
}

#[tokio::test]
async fn an_archive_read_error_names_the_index_and_sync_falls_back_to_a_mirror() {
    let sandbox = Sandbox::new(&[], &["acme/units"]);
    let reader = "the reader of acme/units 1.0.0 from the custom index `vault`";
    let error = sync(&session(&sandbox, failing_index(|| panic!("a bug")))).await.unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::Internal);
    assert_eq!(error.one_line(), format!("{reader} panicked: a bug"));

    let reset = failing_index(|| io::ErrorKind::ConnectionReset.into());
    let error = sync(&session(&sandbox, reset.clone())).await.unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::Network);
    assert!(error.one_line().starts_with(&format!("{reader} failed: connection reset")), "{error}");

    sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0"]));
    assert_eq!(sync(&session(&sandbox, reset)).await.unwrap(), 1);
}

#[tokio::test]
async fn search_reports_an_error_or_a_panic_in_a_custom_index() {
    let sandbox = Sandbox::new(&[], &[]);
    for (index, kind) in [
        (failing_index(|| io::ErrorKind::PermissionDenied.into()), ErrorKind::Io),
        (failing_index(|| panic!("a bug")), ErrorKind::Internal),
    ] {
        let error = ops::search(&session(&sandbox, index), "units").await.unwrap_err();
        assert_eq!(error.kind(), &kind);
        assert!(error.message().starts_with("`manifest` of the custom index `vault`"), "{error}");
    }
}

#[tokio::test]
async fn a_locked_project_with_no_source_fails_verification() {
    let sandbox = Sandbox::new(&[], &[]);
    let mut index = MemoryEnvironment::default();
    index.add(iri("acme/units"), Version::new(1, 0, 0), &[]);
    let lockfile = resolve(index, &["acme/units"]).await.unwrap();
    lockfile.save(&sandbox.path("app/sysand-lock.toml")).unwrap();
    sandbox.run("verify").fails(4).says("the lockfile has no source for acme/units");
}

#[tokio::test]
async fn sync_warns_about_a_dependency_that_the_index_did_not_list() {
    let sandbox = Sandbox::new(&["acme/motor 1.0.0; acme/units ^1"], &["acme/motor"]);
    let inner = memory_index(&["acme/motor 1.0.0; acme/units ^1"]);
    let index = AlteredIndex { inner, ..altered_index(|project| project.usages.clear()) };
    ops::lock(&session(&sandbox, index), &LockOptions::default()).await.unwrap();
    sandbox.run("sync").ok().says("acme/motor 1.0.0 depends on acme/units, which is not locked");
}

/// An index that returns a version list only after all expected lookups have started.
struct BarrierIndex(MemoryEnvironment, tokio::sync::Barrier);

#[async_trait]
impl ReadEnvironment for BarrierIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.0.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<kerpin_core::Release>>> {
        let all_started = tokio::time::timeout(std::time::Duration::from_secs(120), self.1.wait());
        all_started.await.map_err(|_| Error::input("the lookups did not run concurrently"))?;
        self.0.versions(iri).await
    }

    async fn open(&self, iri: &Iri, version: &Version) -> Result<Option<Project>> {
        self.0.open(iri, version).await
    }
}

#[tokio::test]
async fn a_slow_custom_index_is_queried_for_several_projects_concurrently() {
    let index = memory_index(&["acme/gears 1.0.0", "acme/motor 1.0.0", "acme/units 1.0.0"]);
    let sandbox = Sandbox::empty();
    let mut settings = settings(&sandbox, BarrierIndex(index, tokio::sync::Barrier::new(3)));
    settings.no_index = true;
    let dependencies = requirements(&["acme/gears", "acme/motor", "acme/units"]);
    let lockfile =
        ops::resolve(&start_session(settings), &dependencies, &Default::default()).await.unwrap();
    assert_eq!(lockfile.projects.len(), 3);
}
