//! Tests that an index behaves the same in every storage backend: a directory, S3 and Azure.

use std::process::Stdio;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::backends::{Backend, Kind, assert_consistent, kill_before_rename};
use crate::support::*;

macro_rules! in_every_store {
    ($($name:ident),*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn directory() { $name(&Backend::new(Kind::Directory)) }

            #[test]
            fn s3() { $name(&Backend::new(Kind::S3)) }

            #[test]
            fn azure() { $name(&Backend::new(Kind::Azure)) }
        }
    )*};
}

in_every_store!(
    index_commands_write_the_same_files_and_both_tools_can_sync,
    concurrent_adds_lose_nothing_and_only_one_wins_a_version,
    index_commands_recover_from_a_kill_at_any_write,
    a_server_with_an_upstream_recovers_from_a_kill,
    servers_sharing_an_index_stay_consistent_when_one_is_killed
);

const GRAPH: [&str; 4] = [
    "acme/top 1.0.0; acme/low ^1; urn:x:old",
    "acme/low 1.0.0",
    "acme/low 1.1.0",
    "acme/low 1.2.0",
];

fn index_commands_write_the_same_files_and_both_tools_can_sync(backend: &Backend) {
    let sandbox = &backend.sandbox;
    sandbox.write_archives(&releases(&GRAPH));
    sandbox.write("old.kpar", release("urn:x:old 1.0.0").kpar());
    sandbox.write("new.kpar", release("acme/new 1.0.0").kpar());
    sandbox.write("batch/car.kpar", release("acme/car 1.0.0; acme/wheel 1").kpar());
    sandbox.write("batch/wheel.kpar", release("acme/wheel 1.0.0").kpar());
    let owner = sandbox.key("owner");
    backend.index("a/b", "list").fails(1).says("is not a tree index");
    for line in [
        "init --catalog",
        "add --kpar-path ../kpars --sign-key ../keys/owner",
        "add --kpar-path ../kpars",
        "add urn:x:old --kpar-path ../old.kpar",
        "yank acme/low --version 1.2.0 --reason wrong",
        "remove acme/low --version 1.0.0",
        "sign urn:x:old --version 1.0.0 --sign-key ../keys/owner",
        "tag acme/low approved --version 1.1.0",
        "deprecate acme/top --versions * --date 2999-01-01",
        "settings --contact help@index.example",
        "site",
        "list",
        "check",
        "repair",
        "export-legacy ../legacy",
    ] {
        assert_eq!(
            backend.index("a/b", line).ok().stdout,
            sandbox.index(line).ok().stdout,
            "{line}"
        );
    }
    for index in [backend.root("a/b"), "../index".to_owned()] {
        sandbox
            .run(&format!("publish ../new.kpar --index {index}"))
            .ok()
            .says("Published acme/new");
        let batch = format!("publish ../batch --index {index}");
        sandbox.run(&format!("{batch} --expect-version 2.0.0")).fails(1).says("nothing was");
        let published = sandbox.run(&batch).ok().stderr;
        let (first, _) = published.split_once("Published acme/car").unwrap();
        assert!(first.contains("Published acme/wheel"), "{published}");
        sandbox.run(&format!("{batch} --skip-existing")).ok().says("Kept acme/car");
        sandbox.run(&format!("yank acme/new 1.0.0 --index {index}")).ok().says("Yanked");
        sandbox.run(&format!("index remove acme/new --project --index-root {index}")).ok();
    }
    let mut expected = without_log(sandbox.tree("index"));
    expected.0.remove(".kerpin.lock");
    assert_eq!(sandbox.log_of(&backend.root("a/b"), ""), sandbox.log_of("../index", ""));
    assert_eq!(backend.contents("a/b"), expected);
    backend.index("a/b", "init").fails(1).says("is already an index");
    backend.index("copy", &format!("mirror --strict {}", backend.url("a/b"))).ok();
    assert_eq!(backend.index("copy", "list").ok().stdout, sandbox.index("list").ok().stdout);

    let served = backend.serve("a/b", "", "serve.log");
    assert!(served.get("/acme/top/").text().contains("Download the archive"));
    let part = served.request("GET /acme/top/1.0.0/project.kpar", &["Range: bytes=0-1"], b"");
    assert_eq!((part.status, part.text()), (206, "PK".to_owned()));
    sandbox.uses(&["acme/top"]);
    sandbox.require_signers(&[("*", &[&owner])]);
    for url in [backend.url("a/b"), served.url.clone()] {
        for lock in [Sandbox::run, Sandbox::sysand] {
            sandbox.remove("app/sysand-lock.toml");
            lock(sandbox, &format!("lock --default-index {url}")).ok();
            assert!(sandbox.pins().contains(&"low 1.1.0".to_owned()));
            sandbox.both_sync();
        }
    }
}

/// Runs `work` while another thread keeps checking that the index `name` is consistent.
fn with_concurrent_reader<T>(
    backend: &Backend,
    name: &str,
    projects: &[String],
    work: impl FnOnce() -> T,
) -> T {
    let is_done = AtomicBool::new(false);
    let read = || {
        for project in projects.iter().cycle().take_while(|_| !is_done.load(Ordering::Relaxed)) {
            let listing = backend.get(&format!("{name}/{project}/versions.json"));
            let entries =
                if listing.status == 200 { listing.json()["versions"].take() } else { Value::Null };
            for entry in entries.as_array().into_iter().flatten() {
                let directory = format!("{name}/{project}/{}", entry["version"].as_str().unwrap());
                let archive = backend.get(&format!("{directory}/project.kpar"));
                assert_eq!(entry["kpar_digest"], format!("sha256:{}", sha256(&archive.body)));
                assert_eq!(backend.get(&format!("{directory}/.meta.json")).status, 200);
            }
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(read);
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_done.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn concurrent_adds_lose_nothing_and_only_one_wins_a_version(backend: &Backend) {
    let sandbox = &backend.sandbox;
    backend.index("x", "init --catalog").ok();
    let published: Vec<_> = (0..48)
        .map(|nth| match nth % 3 {
            0 => release(&format!("acme/lib{nth} 1.0.0")),
            1 => release(&format!("acme/shared 1.{nth}.0")),
            _ => release("acme/contested 1.0.0").with_model(&format!("m{nth}.sysml"), ""),
        })
        .collect();
    let outcomes: Vec<_> = with_concurrent_reader(
        backend,
        "x",
        &["acme/shared".to_owned(), "acme/contested".to_owned()],
        || {
            let start = |(nth, release): (usize, &Release)| {
                sandbox.write(&format!("{nth}.kpar"), release.kpar());
                let mut command =
                    sandbox.command(&backend.line("x", &format!("add --kpar-path ../{nth}.kpar")));
                command.stderr(Stdio::piped()).spawn().unwrap()
            };
            let running: Vec<_> = published.iter().enumerate().map(start).collect();
            running
                .into_iter()
                .map(|child| sandbox.ran(&child.wait_with_output().unwrap()))
                .collect()
        },
    );
    let (files, mut losers) = (backend.contents("x"), 0);
    for (release, ran) in published.iter().zip(outcomes) {
        if files.0[&format!("{}/{}/project.kpar", release.id, release.version)] == release.kpar() {
            ran.ok().says("Added");
        } else {
            ran.fails(1).says("with different contents");
            losers += 1;
        }
    }
    assert_eq!(losers, 15);
    backend
        .index("x", "check")
        .ok()
        .says("33 releases of 18 projects; no errors found")
        .never_says("warning");
}

/// Sorts `index.json`. Its projects are in order of arrival, which is not significant.
fn with_sorted_projects(mut files: Site) -> Site {
    let mut list: Value = serde_json::from_slice(&files.0["index.json"]).unwrap();
    list["projects"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    files.0.insert("index.json".to_owned(), list.to_string().into());
    files
}

fn index_commands_recover_from_a_kill_at_any_write(backend: &Backend) {
    let sandbox = &backend.sandbox;
    // Set up two upstream indexes to mirror: an earlier state, and the current state.
    let old = releases(&["acme/low 1.0.0", "acme/low 1.1.0", "acme/gone 1.0.0"]);
    let before = sandbox.host("before", Layout::TreeWithExtras, &old);
    let mut now = releases(&["acme/new 1.0.0", "urn:x:new 1.0.0", "acme/gone 1.0.0"]);
    now.extend([
        old[0].clone().with_status("removed", "bad"),
        old[1].clone().with_status("yanked", "old"),
    ]);
    sandbox.publish(Layout::TreeWithExtras, &now);
    sandbox.index("remove acme/gone --project --reason over").ok();
    sandbox.key("owner");
    sandbox.index("sign acme/new --version 1.0.0 --sign-key ../keys/owner").ok();
    sandbox.index("tag acme/new beta --version 1.0.0").ok();
    sandbox.write_archives(&releases(&["acme/low 2.0.0", "acme/new 1.0.0"]));

    // Kill each command at each write. Running it again must give the same files as a clean run,
    // and the audit log must have each change exactly once.
    let mirror_before = format!("mirror {}", before.url());
    let (plain, cataloged) = (vec![mirror_before.as_str()], vec!["init --catalog", &mirror_before]);
    let sorted_log = |name: &str| {
        let mut log = sandbox.log_of(&backend.root(name), "");
        log.sort();
        log
    };
    let mut trials = 0;
    for (setup, line) in [
        (&vec![], "init --catalog"),
        (&vec![], &mirror_before),
        (&cataloged, "add --kpar-path ../kpars"),
        (&cataloged, "yank acme/low --version 1.0.0"),
        (&cataloged, "sign acme/low --version 1.0.0 --sign-key ../keys/owner"),
        (&cataloged, "tag acme/low beta --version 1.0.0"),
        (&cataloged, "remove acme/low --version 1.0.0"),
        (&cataloged, "remove acme/gone --project --reason over"),
        (&cataloged, "mirror {url}"),
        (&plain, "settings --catalog on"),
        (&cataloged, "settings --catalog off"),
    ] {
        trials += 1;
        let first = format!("t{trials}");
        for line in setup {
            backend.index(&first, line).ok();
        }
        let start = backend.contents(&first);
        let mut prepare = || {
            trials += 1;
            backend.fill(&format!("t{trials}"), &start);
            format!("t{trials}")
        };
        let clean = prepare();
        backend.index(&clean, line).ok();
        let expected = with_sorted_projects(backend.contents(&clean));
        let expected_log = sorted_log(&clean);
        for nth in 0.. {
            let name = prepare();
            if !backend.kill_at(nth, &backend.line(&name, line)) {
                assert!(nth >= 2, "{line}");
                break;
            }
            assert_consistent(&backend.contents(&name));
            backend.index(&name, line).ok();
            assert_eq!(
                with_sorted_projects(backend.contents(&name)),
                expected,
                "`{line}`, killed at {nth}"
            );
            assert_eq!(sorted_log(&name), expected_log, "`{line}`, killed at {nth}");
            assert!(!sandbox.exists(&format!("models/{name}/.kerpin-tmp")));
        }
    }

    // Interrupt an `add`, and then kill `repair` at each write.
    for nth in 0.. {
        let name = format!("r{nth}");
        backend.index(&name, "init --catalog").ok();
        // Stop before the second version list in a directory, or before `index.json` in a bucket.
        let step = if backend.kind == Kind::Directory { 3 } else { 7 };
        assert!(backend.kill_at(step, &backend.line(&name, "add --kpar-path ../kpars")));
        let was_killed = backend.kill_at(nth, &backend.line(&name, "repair --unfinished"));
        assert_consistent(&backend.contents(&name));
        backend.index(&name, "repair --unfinished").ok().never_says("warning");
        backend.index(&name, "check").ok().says("1 release of 1 project");
        if !was_killed {
            return assert!(nth >= 2);
        }
    }
}

fn a_server_with_an_upstream_recovers_from_a_kill(backend: &Backend) {
    let sandbox = &backend.sandbox;
    sandbox.publish(Layout::TreeWithExtras, &releases(&["acme/low 1.0.0", "acme/low 1.1.0"]));
    let get_versions = |url: &str| {
        let address = url.trim_start_matches("http://");
        let no_cache = ["Cache-Control: no-cache"];
        kerpin_testkit::client::try_exchange(address, "GET /acme/low/versions.json", &no_cache, b"")
    };
    for nth in 0.. {
        let name = format!("u{nth}");
        backend.index(&name, "init --catalog").ok();
        let was_killed = if backend.kind == Kind::Directory {
            let shell = kill_before_rename(nth, &["-D"]);
            get_versions(
                &sandbox
                    .serve_root(shell, &backend.root(&name), "--upstream {url}", "serve.log")
                    .url,
            )
            .is_none()
        } else {
            let served = backend.serve(&name, "--upstream {url}", "serve.log");
            backend.relay().writes_left = Some(nth);
            let url = served.url.clone();
            let request = std::thread::spawn(move || get_versions(&url));
            let is_held = wait_for(|| {
                (backend.relay().has_held_a_write || request.is_finished())
                    .then(|| !request.is_finished())
            });
            drop(served);
            *backend.relay() = Default::default();
            is_held
        };
        assert_consistent(&backend.contents(&name));
        let served = backend.serve(&name, "--upstream {url}", "serve.log");
        assert_eq!(
            get_versions(&served.url).unwrap().json()["versions"].as_array().unwrap().len(),
            2
        );
        wait_for(|| served.get("/index.json").text().contains("acme/low").then_some(()));
        backend.index(&name, "check").ok().says("2 releases of 1 project").never_says("warning");
        if !was_killed {
            return assert!(nth >= 4);
        }
    }
}

fn servers_sharing_an_index_stay_consistent_when_one_is_killed(backend: &Backend) {
    let (sandbox, tokens) =
        (&backend.sandbox, format!("--tokens {}", backend.root("secrets/tokens.toml")));
    let create = |name: &str| {
        let ran =
            sandbox.run(&format!("index token create --publisher acme --name {name} {tokens}"));
        ran.ok().stdout.trim().to_owned()
    };
    let token = create("load");
    let servers = [0, 1, 2].map(|nth| backend.serve("x", &tokens, &format!("serve{nth}.log")));
    let projects = [0, 1, 2].map(|nth| format!("acme/lib{nth}"));
    let acknowledged = Mutex::new(Vec::new());
    let publish = |worker: usize| {
        for nth in 0..6 {
            let release = release(&format!("{} 1.{worker}.{nth}", projects[nth % 3]));
            // Like a load balancer, try the next server if one server is down.
            let mut turns = servers.iter().cycle().skip(worker + nth);
            let response = turns
                .find_map(|served| served.try_upload(&token, &release, &release.kpar()))
                .unwrap();
            assert!(
                response.status < 300 || response.text().contains("with identical contents"),
                "{}",
                response.text()
            );
            let seen = servers[1 + nth % 2].get(&format!("/v1/dependency?name={}", release.id));
            assert!(seen.text().contains(&format!("\"{}\"", release.version)));
            acknowledged.lock().unwrap().push(release);
        }
    };
    // Publish from six threads, and kill the first server partway through.
    with_concurrent_reader(backend, "x", &projects, || {
        std::thread::scope(|scope| {
            for worker in 0..6 {
                scope.spawn(move || publish(worker));
            }
            wait_for(|| (acknowledged.lock().unwrap().len() >= 8).then_some(()));
            sandbox
                .finish(
                    sandbox
                        .program("sh", "app")
                        .args(["-c", &format!("kill -9 {}", servers[0].child.id())]),
                )
                .ok();
        });
    });
    // Every acknowledged upload must be in the index, and exactly once in the audit log.
    let (files, log) = (backend.contents("x"), sandbox.log_of(&backend.root("x"), "--by load"));
    assert_eq!(log.len(), 36, "{log:?}");
    for release in acknowledged.into_inner().unwrap() {
        assert!(log.contains(&format!("publish {} {}", release.id, release.version)));
        assert_eq!(
            files.0[&format!("{}/{}/project.kpar", release.id, release.version)],
            release.kpar()
        );
    }
    backend.index("x", "check").ok().says("36 releases of 3 projects");

    // The two remaining servers must see each other's uploads, and any new or revoked token.
    let [_, first, second] = &servers;
    let (late, newest) = (create("late"), release("acme/lib0 2.0.0"));
    assert_eq!(second.get("/v1/search?q=lib0").json()[0]["version"], "1.5.3");
    assert_eq!(first.upload(&late, &newest, &newest.kpar()).status, 200);
    assert_eq!(second.get("/v1/search?q=lib0").json()[0]["version"], "2.0.0");
    sandbox.run(&format!("index token revoke late {tokens}")).ok();
    // The manual says that a revocation takes effect within two seconds.
    std::thread::sleep(std::time::Duration::from_secs(2));
    for served in [first, second] {
        assert_eq!(served.upload(&late, &newest, &newest.kpar()).status, 401);
    }
    let inside =
        format!("index token create --read-only --tokens {}", backend.root("x/deep/tokens.toml"));
    sandbox.run(&inside).fails(1).says("is inside the index");
}
