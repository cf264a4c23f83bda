//! Tests the public API of the `kerpin-index` library, on a directory and on a bucket.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use kerpin_core::ops::Publication;
use kerpin_core::{ErrorKind, Iri, NetworkSettings, Progress, Silent};
use kerpin_index::{AddRequest, Added, CheckReport, Index, Validation, validate};
use kerpin_testkit::server::Request;
use semver::Version;
use tokio::runtime::Builder;

use crate::support::*;

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Progress for Warnings {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.to_owned());
    }
}

fn units() -> Iri {
    Iri::from_argument("acme/units").unwrap()
}

fn write_archive(directory: &Path, name: &str, release: &Release) -> PathBuf {
    std::fs::write(directory.join(name), release.kpar()).unwrap();
    directory.join(name)
}

fn add_outcomes(index: &Index, request: &AddRequest) -> Vec<Publication> {
    index.add(request, &Silent).unwrap().iter().map(|added| added.outcome).collect()
}

/// Creates an index at `address`, and calls each method of `Index`.
fn add_yank_and_check(address: &Path) {
    let (directory, network) = (tempfile::tempdir().unwrap(), NetworkSettings::default());
    let first = write_archive(directory.path(), "a.kpar", &release("acme/units 1.0.0"));
    let second =
        write_archive(directory.path(), "b.kpar", &release("acme/units 1.1.0; acme/absent"));
    let other = release("acme/units 1.0.0").with_model("other.sysml", "");
    let other = write_archive(directory.path(), "other.zip", &other);

    assert!(Index::open(address, &network).unwrap_err().message().contains("not a tree index"));
    Index::open_or_create(address, &network, &Silent).unwrap();
    let index = Index::open(address, &network).unwrap();

    let mut request = AddRequest::new([&first]);
    request.dry_run = true;
    assert_eq!(add_outcomes(&index, &request), [Publication::Ready]);
    request.dry_run = false;
    assert_eq!(add_outcomes(&index, &request), [Publication::NewProject]);

    let refused = index.add(&AddRequest::new([&second, &other]), &Silent).unwrap_err();
    assert_eq!(*refused.kind(), ErrorKind::Input);
    assert!(refused.details()[0].contains("already exists with different contents"), "{refused}");
    request = AddRequest::new([&other]);
    request.skip_existing = true;
    assert_eq!(add_outcomes(&index, &request), [Publication::Skipped]);

    let warnings = Warnings::default();
    let added = index.add(&AddRequest::new([directory.path()]), &warnings).unwrap();
    let added: Vec<_> =
        added.into_iter().map(|entry| (entry.iri, entry.version, entry.outcome)).collect();
    assert_eq!(
        added,
        [
            (units(), Version::new(1, 0, 0), Publication::AlreadyThere),
            (units(), Version::new(1, 1, 0), Publication::NewVersion),
        ]
    );
    assert!(warnings.0.lock().unwrap().iter().any(|line| line.contains("acme/absent")));

    let yank = |version| index.yank(&units(), &version, Some("wrong"), &Silent);
    assert!(yank(Version::new(1, 1, 0)).unwrap());
    assert!(!yank(Version::new(1, 1, 0)).unwrap());
    assert!(yank(Version::new(2, 0, 0)).unwrap_err().message().contains("no version 2.0.0"));

    let report = index.check(&Silent).unwrap();
    assert_eq!((report.projects, report.releases, report.faults.len()), (1, 2, 0));
}

/// Runs [`add_yank_and_check`] with no runtime, and from each kind of Tokio task.
fn run_in_every_runtime(root: &Path) {
    let address_of = |name: &str| PathBuf::from(format!("{}/{name}", root.display()));
    add_yank_and_check(&address_of("plain"));
    let single = Builder::new_current_thread().build().unwrap();
    single.block_on(async { add_yank_and_check(&address_of("single")) });
    let multi = Builder::new_multi_thread().worker_threads(1).build().unwrap();
    let local = tokio::task::LocalSet::new();
    local.block_on(&multi, async { add_yank_and_check(&address_of("local")) });
    let address = address_of("task");
    multi.block_on(multi.spawn(async move { add_yank_and_check(&address) })).unwrap();
}

#[test]
fn a_directory_index_works_with_and_without_a_tokio_runtime() {
    run_in_every_runtime(tempfile::tempdir().unwrap().path());
}

/// Simulates the S3 bucket `models`, including conditional writes.
fn s3_reply(objects: &mut BTreeMap<String, Vec<u8>>, request: &Request) -> Reply {
    const MODIFIED: &str = "2026-01-01T00:00:00Z";
    let e_tag = |bytes: &Vec<u8>| format!("\"{}\"", sha256(bytes));
    let Some(key) = request.file().strip_prefix("models/").map(str::to_owned) else {
        let query = request.path.split_once('?').unwrap().1;
        let mut pairs = url::form_urlencoded::parse(query.as_bytes());
        let prefix = pairs.find(|(name, _)| name == "prefix").unwrap().1;
        let (mut files, mut directories) = (String::new(), std::collections::BTreeSet::new());
        for (key, bytes) in objects.iter().filter(|(key, _)| key.starts_with(&*prefix)) {
            if let Some((name, _)) = key[prefix.len()..].split_once('/') {
                directories.insert(format!(
                    "<CommonPrefixes><Prefix>{prefix}{name}/</Prefix></CommonPrefixes>"
                ));
            } else {
                let size = bytes.len();
                files += &format!(
                    "<Contents><Key>{key}</Key><Size>{size}</Size><LastModified>{MODIFIED}</LastModified></Contents>"
                );
            }
        }
        let directories = String::from_iter(directories);
        return Reply::ok(format!("<ListBucketResult>{files}{directories}</ListBucketResult>"));
    };
    let current = objects.get(&key).map(e_tag);
    if request.method == "PUT" {
        // Kerpin sends `If-None-Match: *` whenever it sends no `If-Match`.
        if request.header("if-match") != current.as_deref() {
            return Reply::status(412);
        }
        objects.insert(key, request.body.clone());
        return Reply::status(200).header("etag", &e_tag(&request.body));
    }
    let Some(bytes) = objects.get(&key) else { return Reply::status(404) };
    let reply = Reply::ok(bytes.clone()).header("etag", &e_tag(bytes));
    reply.header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")
}

/// Returns a sandbox whose environment variables point to a mock bucket on loopback.
pub(crate) fn with_bucket() -> (Sandbox, Server) {
    let objects = Mutex::new(BTreeMap::new());
    let server = Server::new(move |request| s3_reply(&mut objects.lock().unwrap(), request));
    let mut sandbox = Sandbox::empty();
    sandbox.set("AWS_ENDPOINT_URL", server.url().trim_end_matches('/'));
    sandbox.set("AWS_ALLOW_HTTP", "true");
    sandbox.set("AWS_ACCESS_KEY_ID", "id");
    sandbox.set("AWS_SECRET_ACCESS_KEY", "secret");
    (sandbox, server)
}

/// A bucket is configured with environment variables, so this test reruns itself in a child process
/// that has those variables.
#[test]
fn a_bucket_index_works_with_and_without_a_tokio_runtime() {
    if std::env::var_os("SANDBOX").is_some() {
        return run_in_every_runtime("s3://models".as_ref());
    }
    let (sandbox, server) = with_bucket();
    let mut child = sandbox.program(std::env::current_exe().unwrap(), "app");
    let name = "index_library::a_bucket_index_works_with_and_without_a_tokio_runtime";
    sandbox.finish(child.env("SANDBOX", "1").args(["--exact", name])).ok();
    assert!(
        server.take_lines().iter().any(|line| line == "PUT /models/task/acme/units/versions.json")
    );
}

#[test]
fn async_tasks_and_blocking_threads_can_add_to_one_index_concurrently() {
    let directory = tempfile::tempdir().unwrap();
    let address = directory.path().join("index");
    let index = Index::open_or_create(address, &NetworkSettings::default(), &Silent).unwrap();
    Builder::new_current_thread().build().unwrap().block_on(async {
        let mut tasks = tokio::task::JoinSet::new();
        for minor in 0..8 {
            let release = release(&format!("acme/units 1.{minor}.0"));
            let path = write_archive(directory.path(), &format!("{minor}.kpar"), &release);
            let index = index.clone();
            let add = move || index.add(&AddRequest::new([path]), &Silent).unwrap();
            if minor % 2 == 0 {
                tasks.spawn_blocking(add);
            } else {
                tasks.spawn(async move { add() });
            }
        }
        tasks.join_all().await;
    });
    let report = index.check(&Silent).unwrap();
    assert_eq!((report.releases, report.faults.len()), (8, 0));
}

#[test]
fn check_returns_the_same_problems_that_the_cli_prints() {
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&["acme/units 1.0.0"]), &[]);
    sandbox.write("index/acme/units/1.0.0/project.kpar", "damaged");
    let index = Index::open(sandbox.path("index"), &NetworkSettings::default()).unwrap();
    let report = index.check(&Silent).unwrap();
    let [fault] = &report.faults[..] else { panic!("{report:?}") };
    assert_eq!((fault.code, fault.repairable), ("kpar-digest", false));
    assert_eq!(fault.path, "acme/units/1.0.0/project.kpar");
    let ran = sandbox.index("check --format json").fails(4);
    assert_eq!(ran.json()["faults"], serde_json::json!(report.faults));
}

#[test]
fn a_deleted_index_fails_check_and_is_not_recreated() {
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&["acme/units 1.0.0"]), &[]);
    let (root, network) = (sandbox.path("index"), NetworkSettings::default());
    let index = Index::open(&root, &network).unwrap();
    std::fs::remove_file(root.join("index.json")).unwrap();
    let error = Index::open_or_create(&root, &network, &Silent).unwrap_err();
    assert!(error.one_line().contains("the location is not empty"), "{error}");

    std::fs::remove_dir_all(&root).unwrap();
    let error = index.check(&Silent).unwrap_err();
    assert!(error.message().contains("is not a tree index"), "{error}");
}

#[test]
fn validate_returns_problems_and_fails_only_if_the_path_is_not_a_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = write_archive(directory.path(), "a.kpar", &release("acme/units 1.0.0"));
    let valid = validate(&path, None).unwrap();
    assert_eq!((valid.release, valid.errors.len()), (Some((units(), Version::new(1, 0, 0))), 0));

    let misnamed = validate(&path, Some(&Iri::from_argument("acme/other").unwrap())).unwrap();
    assert_eq!((misnamed.release, misnamed.errors.len()), (None, 1));
    std::fs::write(&path, "not an archive").unwrap();
    assert_eq!(validate(&path, None).unwrap().errors.len(), 1);
    assert!(validate(directory.path().join("absent.kpar"), None).is_err());
    assert!(validate(directory.path(), None).unwrap_err().message().contains("is a directory"));
}

#[test]
fn the_publish_and_yank_futures_are_send() {
    fn assert_send(_: impl Future + Send) {}
    let session =
        kerpin_core::Session::new(Default::default(), std::sync::Arc::new(Silent)).unwrap();
    assert_send(kerpin_core::ops::publish_with(&session, "", "".as_ref(), &Default::default()));
    assert_send(kerpin_core::ops::yank(&session, "", &units(), &Version::new(1, 0, 0), None));
}

#[test]
fn the_public_types_are_send_and_sync() {
    fn check<T: Send + Sync + Clone + std::fmt::Debug + 'static>() {}
    check::<(Index, AddRequest, Added, Validation, CheckReport)>();
    let options = kerpin_index::AddOptions { dry_run: true, skip_existing: false, sign_key: None };
    assert!(options.dry_run, "`AddOptions` must still accept the fields of release a3c3ba3");
}
