//! Tests behaviour that is visible only through the `kerpin-core` library.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use kerpin_core::{
    Credential, CustomIndex, ErrorKind, Iri, MemoryEnvironment, Project, Proxy, ReadEnvironment,
    Release, Requirement, Result, Session, Settings, Silent, Version, async_trait, ops,
};
use tokio::sync::mpsc;

use crate::support::{Layout, Reply, Sandbox, Server, Site, dead_url, releases};

/// Reruns the test `name` in a child process that uses the sandbox's home directory, because
/// operations read the home directory. Returns the sandbox's root in the child process, and `None`
/// in the parent process.
fn in_sandbox(name: &str, prepare: impl FnOnce() -> Sandbox) -> Option<PathBuf> {
    if let Some(root) = std::env::var_os("SANDBOX") {
        return Some(root.into());
    }
    let sandbox = prepare();
    let mut child = sandbox.program(std::env::current_exe().unwrap(), "app");
    child.env("SANDBOX", &sandbox.root).args(["--exact", &format!("library::{name}")]);
    let ran = sandbox.finish(&mut child).ok();
    assert!(ran.stdout.contains("1 passed"), "{ran}");
    None
}

fn settings(root: &Path) -> Settings {
    let mut settings = Settings::default();
    settings.directory = root.join("app");
    settings.default_indexes = vec![std::env::var("SYSAND_DEFAULT_INDEX").unwrap()];
    settings
}

fn start_session(settings: Settings) -> Session {
    Session::new(settings, Arc::new(Silent)).unwrap()
}

fn session(root: &Path) -> Session {
    start_session(settings(root))
}

/// Exits the child process if it hangs. A blocked thread cannot enforce its own timeout.
fn exit_if_stuck() {
    std::thread::spawn(|| {
        std::thread::sleep(Duration::from_secs(120));
        std::process::exit(1);
    });
}

#[tokio::test]
async fn two_concurrent_operations_on_one_project_in_one_task_do_not_deadlock() {
    let prepare = || Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let Some(root) =
        in_sandbox("two_concurrent_operations_on_one_project_in_one_task_do_not_deadlock", prepare)
    else {
        return;
    };
    exit_if_stuck();
    let session = session(&root);
    let options = ops::SyncOptions::default();
    let (first, second) =
        tokio::join!(ops::sync(&session, &options), ops::sync(&session, &options));
    assert_eq!(first.unwrap().changes.len() + second.unwrap().changes.len(), 1);
}

#[tokio::test]
async fn an_error_exposes_its_cause_as_its_source() {
    let Some(root) = in_sandbox("an_error_exposes_its_cause_as_its_source", Sandbox::empty) else {
        return;
    };
    let manifest = root.join("app/.project.json");
    let options = ops::SyncOptions::default();
    std::fs::write(&manifest, "{").unwrap();
    let error = ops::sync(&session(&root), &options).await.unwrap_err();
    assert!(error.source().unwrap().to_string().contains("EOF"), "{error}");
    assert!(!error.to_string().contains("EOF") && error.one_line().contains("EOF"), "{error}");

    std::fs::write(&manifest, r#"{"name": "app", "version": "1.0.0"}"#).unwrap();
    std::fs::create_dir(root.join("app/sysand-lock.toml")).unwrap();
    let error = ops::sync(&session(&root), &options).await.unwrap_err();
    assert!(error.source().unwrap().is::<std::io::Error>(), "{error}");
    let cause = error.source().unwrap().to_string();
    assert!(!error.to_string().contains(&cause) && error.details().contains(&cause), "{error}");
}

/// An index that never responds. It sends an event for each call that stalls.
struct StalledIndex {
    inner: MemoryEnvironment,
    /// Whether `versions` stalls, which blocks the solver. Otherwise, only `open` stalls, after the
    /// solver has finished.
    stalls_listings: bool,
    events: mpsc::UnboundedSender<&'static str>,
}

impl StalledIndex {
    fn index(stalls_listings: bool) -> (CustomIndex, mpsc::UnboundedReceiver<&'static str>) {
        let mut inner = MemoryEnvironment::default();
        inner.add(Iri::from_argument("acme/units").unwrap(), Version::new(1, 0, 0), &[]);
        let (events, receiver) = mpsc::unbounded_channel();
        (CustomIndex::new("stalled", Self { inner, stalls_listings, events }), receiver)
    }

    async fn stall<T>(&self) -> T {
        let _ = self.events.send("called");
        std::future::pending().await
    }
}

#[async_trait]
impl ReadEnvironment for StalledIndex {
    async fn iris(&self) -> Result<Vec<Iri>> {
        self.inner.iris().await
    }

    async fn versions(&self, iri: &Iri) -> Result<Option<Vec<Release>>> {
        if self.stalls_listings { self.stall().await } else { self.inner.versions(iri).await }
    }

    async fn usages(&self, iri: &Iri, version: &Version) -> Result<kerpin_core::ReleaseUsages> {
        self.inner.usages(iri, version).await
    }

    async fn open(&self, _: &Iri, _: &Version) -> Result<Option<Project>> {
        self.stall().await
    }
}

#[tokio::test]
async fn dropping_a_future_stops_the_solver_and_its_requests() {
    let prepare = || Sandbox::new(&[], &["acme/units"]);
    let Some(root) = in_sandbox("dropping_a_future_stops_the_solver_and_its_requests", prepare)
    else {
        return;
    };
    exit_if_stuck();
    for stalls_listings in [true, false] {
        let (index, mut events) = StalledIndex::index(stalls_listings);
        let mut settings = settings(&root);
        settings.custom_indexes.push(index);
        let (session, options) = (start_session(settings), ops::LockOptions::default());
        tokio::select! {
            outcome = ops::lock(&session, &options) => panic!("{outcome:?}"),
            _ = events.recv() => {}
        }
        // The channel closes only after every task and thread has dropped the index.
        drop(session);
        while events.recv().await.is_some() {}
    }
    assert!(!root.join("app/sysand-lock.toml").exists());
}

/// Sends an event when the solver reports that it is taking a long time.
struct SlowSolverListener(mpsc::UnboundedSender<()>);

impl kerpin_core::Progress for SlowSolverListener {
    fn notice(&self, _: &str) {
        let _ = self.0.send(());
    }
}

#[tokio::test]
async fn dropping_a_future_stops_a_cpu_bound_solver() {
    let name = "dropping_a_future_stops_a_cpu_bound_solver";
    let Some(root) = in_sandbox(name, Sandbox::empty) else { return };
    exit_if_stuck();
    // This is the pigeonhole problem: each pigeon needs its own hole, and there is one hole too
    // few. The solver would need years to prove that there is no solution.
    const HOLES: u64 = 20;
    let iri = |kind: &str, number: u64| Iri::parse(&format!("urn:{kind}:{number}")).unwrap();
    let mut index = MemoryEnvironment::default();
    for pigeon in 0..=HOLES {
        for hole in 0..HOLES {
            let taken = Requirement::new(
                iri("hole", hole),
                Some(format!("={pigeon}.0.0").parse().unwrap()),
            );
            index.add(iri("pigeon", pigeon), Version::new(hole, 0, 0), &[taken]);
            index.add(iri("hole", hole), Version::new(pigeon, 0, 0), &[]);
        }
    }
    let pigeons: Vec<_> =
        (0..=HOLES).map(|number| Requirement::new(iri("pigeon", number), None)).collect();
    let mut settings = settings(&root);
    settings.custom_indexes.push(CustomIndex::new("pigeons", index));
    let (sender, mut notices) = mpsc::unbounded_channel();
    let session = Session::new(settings, Arc::new(SlowSolverListener(sender))).unwrap();
    let options = ops::ResolveOptions::default();
    tokio::select! {
        outcome = ops::resolve(&session, &pigeons, &options) => panic!("{outcome:?}"),
        _ = notices.recv() => {}
    }
    drop(session);
    while notices.recv().await.is_some() {}
}

#[tokio::test]
async fn a_blocking_operation_does_not_deadlock_on_a_lock_held_by_its_own_thread() {
    let name = "a_blocking_operation_does_not_deadlock_on_a_lock_held_by_its_own_thread";
    let Some(root) = in_sandbox(name, || Sandbox::new(&[], &["acme/units"])) else { return };
    exit_if_stuck();
    let (index, mut events) = StalledIndex::index(true);
    let mut stalled = settings(&root);
    stalled.custom_indexes.push(index);
    let holder =
        tokio::spawn(async move { ops::lock(&start_session(stalled), &Default::default()).await });
    events.recv().await;

    let session = session(&root);
    let describe = ops::FieldEdit::Set("An app".to_owned());
    let set = move |session: &Session| {
        ops::set_field(session, ops::Field::Description, &describe, Default::default())
    };
    let patterns = ["App.sysml".to_owned()];
    for outcome in [
        set(&session).map(drop),
        ops::verify(&session).map(drop),
        ops::build(&session, &Default::default()).map(drop),
        ops::include(&session, &patterns, &Default::default()).map(drop),
        ops::exclude(&session, &patterns).map(drop),
        ops::init(&session, &Default::default()).map(drop),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.message().contains("locked by an async operation"), "{error}");
    }

    // On a separate thread, the operation waits for the lock instead of failing.
    let waiting = tokio::task::spawn_blocking(move || set(&session));
    holder.abort();
    waiting.await.unwrap().unwrap();
}

#[test]
fn a_blocking_operation_does_not_deadlock_a_runtime_that_moved_to_another_thread() {
    let name = "a_blocking_operation_does_not_deadlock_a_runtime_that_moved_to_another_thread";
    let Some(root) = in_sandbox(name, || Sandbox::new(&[], &["acme/units"])) else { return };
    exit_if_stuck();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (index, mut events) = StalledIndex::index(true);
    let mut stalled = settings(&root);
    stalled.custom_indexes.push(index);
    runtime.spawn(async move { ops::lock(&start_session(stalled), &Default::default()).await });
    runtime.block_on(events.recv());

    let moved = std::thread::spawn(move || {
        let (first, second) = (session(&root), session(&root));
        let in_task = runtime.spawn(async move { ops::verify(&second) });
        [runtime.block_on(async { ops::verify(&first) }), runtime.block_on(in_task).unwrap()]
    });
    for outcome in moved.join().unwrap() {
        let error = outcome.unwrap_err();
        assert!(error.message().contains("locked by an async operation"), "{error}");
    }
}

#[test]
fn every_future_is_send() {
    fn assert_send(_: impl Future + Send) {}
    // The closure is never called, because the check happens at compile time.
    let _ = |session: &Session, iri: &Iri, version: &Version, subject: &ops::Subject| {
        assert_send(ops::add_all(session, &[], &Default::default()));
        assert_send(ops::check(session, &Default::default()));
        assert_send(ops::clone(session, subject, &Default::default()));
        assert_send(ops::create_env(session));
        assert_send(ops::export_cyclonedx(session));
        assert_send(ops::info(session, subject));
        assert_send(ops::install(session, "", &Default::default()));
        assert_send(ops::lock(session, &Default::default()));
        assert_send(ops::login_with(session, None, "", &Default::default()));
        assert_send(ops::outdated_report(session));
        assert_send(ops::publish_with(session, "", Path::new(""), &Default::default()));
        assert_send(ops::remove_all(session, &[], &Default::default()));
        assert_send(ops::resolve(session, &[], &Default::default()));
        assert_send(ops::search(session, ""));
        assert_send(ops::sync(session, &Default::default()));
        assert_send(ops::tree(session, &Default::default()));
        assert_send(ops::uninstall(session, "", None));
        assert_send(ops::update(session, &[], &Default::default()));
        assert_send(ops::whoami(session, None));
        assert_send(ops::why(session, ""));
        assert_send(ops::yank(session, "", iri, version, None));
    };
}

#[test]
fn debug_output_of_the_settings_hides_the_secrets_in_index_urls() {
    let mut settings = Settings::default();
    settings.indexes.push("https://me:s3cret@first.example/".to_owned());
    settings.default_indexes.push("https://last.example/?token=s3cret".to_owned());
    let shown = format!("{settings:?}");
    assert!(shown.contains("first.example") && shown.contains("last.example"), "{shown}");
    assert!(!shown.contains("s3cret"), "{shown}");
}

fn units_index() -> Site {
    Layout::Tree.index(&releases(&["acme/units 1.0.0"]))
}

async fn lock_with(root: &Path, index: &str, change: impl FnOnce(&mut Settings)) -> Result<()> {
    let mut settings = settings(root);
    settings.default_indexes = vec![index.to_owned()];
    settings.network.cache = kerpin_core::CacheMode::Off;
    change(&mut settings);
    assert!(!format!("{settings:?}").contains("s3cret"));
    let mut options = ops::LockOptions::default();
    options.dry_run = true;
    ops::lock(&start_session(settings), &options).await.map(drop)
}

#[tokio::test]
async fn credentials_in_the_settings_are_sent_only_to_matching_urls() {
    let prepare = || {
        let mut sandbox = Sandbox::new(&[], &["acme/units"]);
        sandbox.set("SYSAND_CRED_ANY", "http://**");
        sandbox.set("SYSAND_CRED_ANY_BEARER_TOKEN", "from-a-variable");
        sandbox
    };
    let Some(root) =
        in_sandbox("credentials_in_the_settings_are_sent_only_to_matching_urls", prepare)
    else {
        return;
    };
    let server = Server::of_site(units_index());
    server.intercept(|request, reply| match request.header("authorization") {
        Some("Bearer s3cret" | "Basic bWU6czNjcmV0") => reply,
        _ => Reply::status(401),
    });
    let pattern = format!("{}/**", server.url());
    for (credential, expected_hint) in [
        (Credential::bearer(&pattern, "s3cret"), None),
        (Credential::basic(&pattern, "me", "s3cret"), None),
        (Credential::bearer(&pattern, "s3cret-typo"), Some("`NetworkSettings::credentials`")),
        (Credential::bearer("https://other.example/**", "s3cret"), Some("`SYSAND_CRED_ANY`")),
    ] {
        let add = |settings: &mut Settings| settings.network.credentials.push(credential.unwrap());
        let outcome = lock_with(&root, &server.url(), add).await;
        let Some(source) = expected_hint else {
            outcome.unwrap();
            continue;
        };
        let error = outcome.unwrap_err();
        assert_eq!(error.kind(), &ErrorKind::Unauthorized);
        assert!(
            error.hints()[0].contains(source) && !format!("{error:?}").contains("s3cret"),
            "{error:?}"
        );
    }
}

#[tokio::test]
async fn an_authentication_error_reports_that_no_credential_pattern_matches() {
    let name = "an_authentication_error_reports_that_no_credential_pattern_matches";
    let Some(root) = in_sandbox(name, || Sandbox::new(&[], &["acme/units"])) else { return };
    let server = Server::of_site(units_index());
    server.intercept(|_, _| Reply::status(401));
    let credential = Credential::bearer(&server.url(), "s3cret").unwrap();
    let add = |settings: &mut Settings| settings.network.credentials.push(credential);
    let error = lock_with(&root, &server.url(), add).await.unwrap_err();
    assert!(error.hints()[0].ends_with(&format!("for `{}/**`", server.url())), "{error:?}");
}

#[tokio::test]
async fn a_proxy_in_the_settings_overrides_the_environment_variables() {
    let prepare = || {
        let mut sandbox = Sandbox::new(&[], &["acme/units"]);
        sandbox.set("ALL_PROXY", dead_url());
        sandbox
    };
    let Some(root) =
        in_sandbox("a_proxy_in_the_settings_overrides_the_environment_variables", prepare)
    else {
        return;
    };
    let (server, proxy) = (Server::of_site(units_index()), Server::new(|_| Reply::status(407)));
    let with_password = proxy.url().replace("//", "//me:s3cret@");
    let lock_with_proxy = async |chosen: Proxy| {
        lock_with(&root, &server.url(), |settings| settings.network.proxy = chosen).await
    };
    assert!(lock_with_proxy(Proxy::system()).await.unwrap_err().one_line().contains("`ALL_PROXY`"));
    lock_with_proxy(Proxy::none()).await.unwrap();
    for direct in ["127.0.0.1", "*"] {
        lock_with_proxy(Proxy::new(&with_password, &[direct]).unwrap()).await.unwrap();
    }
    assert_eq!(proxy.take_requests().len(), 0);

    let error = lock_with_proxy(Proxy::new(&with_password, &[]).unwrap()).await.unwrap_err();
    assert!(error.one_line().contains("`NetworkSettings::proxy` rejected"), "{error}");
    assert!(!format!("{error:?}").contains("s3cret"));
    let [request] = &proxy.take_requests()[..] else { panic!("expected exactly one request") };
    assert_eq!(request.header("proxy-authorization"), Some("Basic bWU6czNjcmV0"));
    assert!(Proxy::new("ftp://proxy.example", &[]).is_err());
}
