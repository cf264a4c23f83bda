//! What every store must do alike: a directory, S3 and Azure.

use std::process::Stdio;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::places::{Kind, Place, assert_whole, killer};
use crate::support::*;

macro_rules! in_every_store {
    ($($name:ident),*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn directory() { $name(&Place::new(Kind::Directory)) }

            #[test]
            fn s3() { $name(&Place::new(Kind::S3)) }

            #[test]
            fn azure() { $name(&Place::new(Kind::Azure)) }
        }
    )*};
}

in_every_store!(
    every_command_gives_the_same_files_and_both_tools_install_them,
    simultaneous_publishers_lose_nothing_and_one_wins_a_version,
    every_writer_converges_after_a_kill_at_each_step,
    a_server_with_an_upstream_converges_after_a_kill,
    servers_act_as_one_while_one_is_killed
);

const GRAPH: [&str; 4] = [
    "acme/top 1.0.0; acme/low ^1; urn:x:old",
    "acme/low 1.0.0",
    "acme/low 1.1.0",
    "acme/low 1.2.0",
];

fn every_command_gives_the_same_files_and_both_tools_install_them(place: &Place) {
    let sandbox = &place.sandbox;
    sandbox.write_archives(&releases(&GRAPH));
    sandbox.write("old.kpar", release("urn:x:old 1.0.0").kpar());
    sandbox.write("new.kpar", release("acme/new 1.0.0").kpar());
    let owner = sandbox.key("owner");
    place.index("a/b", "list").fails(1).says("is not a tree index");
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
        assert_eq!(place.index("a/b", line).ok().stdout, sandbox.index(line).ok().stdout, "{line}");
    }
    for index in [place.root("a/b"), "../index".to_owned()] {
        sandbox.run(&format!("publish ../new.kpar --index {index}")).ok().says("Added acme/new");
        sandbox.run(&format!("yank acme/new 1.0.0 --index {index}")).ok().says("Yanked");
        sandbox.run(&format!("index remove acme/new --project --index-root {index}")).ok();
    }
    let mut expected = sandbox.tree("index");
    expected.0.remove(".kerpin.lock");
    assert_eq!(place.contents("a/b"), expected);
    place.index("a/b", "init").fails(1).says("is an index already");
    place.index("copy", &format!("mirror --strict {}", place.url("a/b"))).ok();
    assert_eq!(place.index("copy", "list").ok().stdout, sandbox.index("list").ok().stdout);

    let served = place.serve("a/b", "", "serve.log");
    assert!(served.get("/acme/top/").text().contains("Download the archive"));
    let part = served.request("GET /acme/top/1.0.0/project.kpar", &["Range: bytes=0-1"], b"");
    assert_eq!((part.status, part.text()), (206, "PK".to_owned()));
    sandbox.uses(&["acme/top"]);
    sandbox.require_signers(&[("*", &[&owner])]);
    for url in [place.url("a/b"), served.url.clone()] {
        for lock in [Sandbox::run, Sandbox::sysand] {
            sandbox.remove("app/sysand-lock.toml");
            lock(sandbox, &format!("lock --default-index {url}")).ok();
            assert!(sandbox.pins().contains(&"low 1.1.0".to_owned()));
            sandbox.both_sync();
        }
    }
}

/// Runs `work` while a reader keeps looking at the index `name`.
fn watched<T>(place: &Place, name: &str, projects: &[String], work: impl FnOnce() -> T) -> T {
    let is_over = AtomicBool::new(false);
    let read = || {
        for project in projects.iter().cycle().take_while(|_| !is_over.load(Ordering::Relaxed)) {
            let listing = place.get(&format!("{name}/{project}/versions.json"));
            let entries =
                if listing.status == 200 { listing.json()["versions"].take() } else { Value::Null };
            for entry in entries.as_array().into_iter().flatten() {
                let directory = format!("{name}/{project}/{}", entry["version"].as_str().unwrap());
                let archive = place.get(&format!("{directory}/project.kpar"));
                assert_eq!(entry["kpar_digest"], format!("sha256:{}", sha256(&archive.body)));
                assert_eq!(place.get(&format!("{directory}/.meta.json")).status, 200);
            }
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(read);
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn simultaneous_publishers_lose_nothing_and_one_wins_a_version(place: &Place) {
    let sandbox = &place.sandbox;
    place.index("x", "init --catalog").ok();
    let published: Vec<_> = (0..48)
        .map(|nth| match nth % 3 {
            0 => release(&format!("acme/lib{nth} 1.0.0")),
            1 => release(&format!("acme/shared 1.{nth}.0")),
            _ => release("acme/contested 1.0.0").with_model(&format!("m{nth}.sysml"), ""),
        })
        .collect();
    let outcomes: Vec<_> =
        watched(place, "x", &["acme/shared".to_owned(), "acme/contested".to_owned()], || {
            let start = |(nth, release): (usize, &Release)| {
                sandbox.write(&format!("{nth}.kpar"), release.kpar());
                let mut command =
                    sandbox.command(&place.line("x", &format!("add --kpar-path ../{nth}.kpar")));
                command.stderr(Stdio::piped()).spawn().unwrap()
            };
            let running: Vec<_> = published.iter().enumerate().map(start).collect();
            running
                .into_iter()
                .map(|child| sandbox.ran(&child.wait_with_output().unwrap()))
                .collect()
        });
    let (files, mut losers) = (place.contents("x"), 0);
    for (release, ran) in published.iter().zip(outcomes) {
        if files.0[&format!("{}/{}/project.kpar", release.id, release.version)] == release.kpar() {
            ran.ok().says("Added");
        } else {
            ran.fails(1).says("with other bytes");
            losers += 1;
        }
    }
    assert_eq!(losers, 15);
    place
        .index("x", "check")
        .ok()
        .says("33 releases of 18 projects; no faults")
        .never_says("warning");
}

/// Projects enter `index.json` as they arrive, and their order means nothing.
fn in_order(mut files: Site) -> Site {
    let mut list: Value = serde_json::from_slice(&files.0["index.json"]).unwrap();
    list["projects"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    files.0.insert("index.json".to_owned(), list.to_string().into());
    files
}

fn every_writer_converges_after_a_kill_at_each_step(place: &Place) {
    let sandbox = &place.sandbox;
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

    let mirror_before = format!("mirror {}", before.url());
    let (plain, cataloged) = (vec![mirror_before.as_str()], vec!["init --catalog", &mirror_before]);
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
            place.index(&first, line).ok();
        }
        let start = place.contents(&first);
        let mut prepare = || {
            trials += 1;
            place.fill(&format!("t{trials}"), &start);
            format!("t{trials}")
        };
        let clean = prepare();
        place.index(&clean, line).ok();
        let expected = in_order(place.contents(&clean));
        for nth in 0.. {
            let name = prepare();
            if !place.kill_at(nth, &place.line(&name, line)) {
                assert!(nth >= 2, "{line}");
                break;
            }
            assert_whole(&place.contents(&name));
            place.index(&name, line).ok();
            assert_eq!(in_order(place.contents(&name)), expected, "`{line}`, killed at {nth}");
            assert!(!sandbox.exists(&format!("models/{name}/.kerpin-tmp")));
        }
    }

    for nth in 0.. {
        let name = format!("r{nth}");
        place.index(&name, "init --catalog").ok();
        // Before the second listing in a directory, and before `index.json` in a bucket.
        let step = if place.kind == Kind::Directory { 3 } else { 9 };
        assert!(place.kill_at(step, &place.line(&name, "add --kpar-path ../kpars")));
        let was_killed = place.kill_at(nth, &place.line(&name, "repair --unfinished"));
        assert_whole(&place.contents(&name));
        place.index(&name, "repair --unfinished").ok().never_says("warning");
        place.index(&name, "check").ok().says("1 release of 1 project");
        if !was_killed {
            return assert!(nth >= 2);
        }
    }
}

fn a_server_with_an_upstream_converges_after_a_kill(place: &Place) {
    let sandbox = &place.sandbox;
    sandbox.publish(Layout::TreeWithExtras, &releases(&["acme/low 1.0.0", "acme/low 1.1.0"]));
    let ask = |url: &str| {
        let address = url.trim_start_matches("http://");
        let confirmed = ["Cache-Control: no-cache"];
        kerpin_testkit::client::try_exchange(
            address,
            "GET /acme/low/versions.json",
            &confirmed,
            b"",
        )
    };
    for nth in 0.. {
        let name = format!("u{nth}");
        place.index(&name, "init --catalog").ok();
        let was_killed = if place.kind == Kind::Directory {
            let shell = killer(nth, &["-D"]);
            ask(&sandbox.serve_root(shell, &place.root(&name), "--upstream {url}", "serve.log").url)
                .is_none()
        } else {
            let served = place.serve(&name, "--upstream {url}", "serve.log");
            place.relay().writes_left = Some(nth);
            let url = served.url.clone();
            let asking = std::thread::spawn(move || ask(&url));
            let is_held = wait_for(|| {
                (place.relay().has_held_a_write || asking.is_finished())
                    .then(|| !asking.is_finished())
            });
            drop(served);
            *place.relay() = Default::default();
            is_held
        };
        assert_whole(&place.contents(&name));
        let served = place.serve(&name, "--upstream {url}", "serve.log");
        assert_eq!(ask(&served.url).unwrap().json()["versions"].as_array().unwrap().len(), 2);
        wait_for(|| served.get("/index.json").text().contains("acme/low").then_some(()));
        place.index(&name, "check").ok().says("2 releases of 1 project").never_says("warning");
        if !was_killed {
            return assert!(nth >= 4);
        }
    }
}

fn servers_act_as_one_while_one_is_killed(place: &Place) {
    let (sandbox, tokens) =
        (&place.sandbox, format!("--tokens {}", place.root("secrets/tokens.toml")));
    let create = |name: &str| {
        let ran =
            sandbox.run(&format!("index token create --publisher acme --name {name} {tokens}"));
        ran.ok().stdout.trim().to_owned()
    };
    let token = create("load");
    let servers = [0, 1, 2].map(|nth| place.serve("x", &tokens, &format!("serve{nth}.log")));
    let projects = [0, 1, 2].map(|nth| format!("acme/lib{nth}"));
    let acknowledged = Mutex::new(Vec::new());
    let publish = |worker: usize| {
        for nth in 0..6 {
            let release = release(&format!("{} 1.{worker}.{nth}", projects[nth % 3]));
            // As a load balancer would, it tries the next server when one is dead.
            let mut turns = servers.iter().cycle().skip(worker + nth);
            let answer = turns
                .find_map(|served| served.try_upload(&token, &release, &release.kpar()))
                .unwrap();
            assert!(
                answer.status < 300 || answer.text().contains("these very bytes"),
                "{}",
                answer.text()
            );
            let seen = servers[1 + nth % 2].get(&format!("/v1/dependency?name={}", release.id));
            assert!(seen.text().contains(&format!("\"{}\"", release.version)));
            acknowledged.lock().unwrap().push(release);
        }
    };
    watched(place, "x", &projects, || {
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
    let files = place.contents("x");
    for release in acknowledged.into_inner().unwrap() {
        assert_eq!(
            files.0[&format!("{}/{}/project.kpar", release.id, release.version)],
            release.kpar()
        );
    }
    place.index("x", "check").ok().says("36 releases of 3 projects");

    let [_, first, second] = &servers;
    let (late, newest) = (create("late"), release("acme/lib0 2.0.0"));
    assert_eq!(second.get("/v1/search?q=lib0").json()[0]["version"], "1.5.3");
    assert_eq!(first.upload(&late, &newest, &newest.kpar()).status, 200);
    assert_eq!(second.get("/v1/search?q=lib0").json()[0]["version"], "2.0.0");
    sandbox.run(&format!("index token revoke late {tokens}")).ok();
    // The time that the manual states.
    std::thread::sleep(std::time::Duration::from_secs(2));
    for served in [first, second] {
        assert_eq!(served.upload(&late, &newest, &newest.kpar()).status, 401);
    }
    let inside =
        format!("index token create --read-only --tokens {}", place.root("x/deep/tokens.toml"));
    sandbox.run(&inside).fails(1).says("is inside the index");
}
