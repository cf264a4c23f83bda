//! Tests file locks, limits on open files, permissions and long paths.

use std::fs::File;

use crate::support::*;

#[test]
fn commands_leave_no_kerpin_lock_file_in_a_project_or_a_clone() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.run("clone acme/units --target ../copy").ok();
    assert!(!sandbox.exists("app/.kerpin.lock") && !sandbox.exists("copy/.kerpin.lock"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_read_error_in_a_local_archive_has_a_hint_about_the_disk() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock --index ../index").ok();
    // Opening `/proc/self/mem` succeeds, but reading its first byte fails.
    let archive = sandbox.path("index/acme/units/1.0.0/project.kpar");
    std::fs::remove_file(&archive).unwrap();
    std::os::unix::fs::symlink("/proc/self/mem", archive).unwrap();
    sandbox
        .run("sync --index ../index")
        .fails(1)
        .says("project.kpar")
        .says("check the path and the disk");
}

#[test]
fn index_add_waits_for_a_lock_held_by_another_machine_or_an_older_kerpin() {
    // Another machine sees only the lock on the file. On Unix, an older release of Kerpin locks
    // only the directory.
    let locked =
        if cfg!(unix) { &["index/.kerpin.lock", "index"][..] } else { &["index/.kerpin.lock"] };
    for name in locked {
        let sandbox = Sandbox::empty();
        sandbox.index("init").ok();
        sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
        let held_lock = File::open(sandbox.path(name)).unwrap();
        held_lock.lock().unwrap();
        let mut command = sandbox.command("index add --index-root ../index --kpar-path ../kpars");
        let mut writer =
            command.stderr(File::create(sandbox.path("log")).unwrap()).spawn().unwrap();
        wait_for(|| sandbox.read("log").contains("Waiting for another command").then_some(()));
        assert!(!sandbox.exists("index/acme"));
        drop(held_lock);
        assert!(writer.wait().unwrap().success());
        assert!(sandbox.exists("index/acme/units/versions.json"));
    }
}

#[cfg(unix)]
#[test]
fn commands_work_with_a_low_limit_on_open_files() {
    let names: Vec<_> = (0..300).map(|number| format!("acme/lib{number}")).collect();
    let mut published: Vec<_> =
        names.iter().map(|name| release(&format!("{name} 1.0.0"))).collect();
    published.extend((1..300).map(|patch| release(&format!("acme/lib0 0.0.{patch}"))));
    let usages: Vec<_> = names.iter().map(String::as_str).collect();
    for layout in [Layout::Tree, Layout::LegacyArchives] {
        let sandbox = Sandbox::with(layout, &published, &usages);
        sandbox.server.set_latency(std::time::Duration::from_millis(20));
        for line in [
            "sync",
            "verify",
            "sync --reinstall",
            "search lib --no-cache",
            "index mirror {url} --index-root ../copy",
        ] {
            sandbox.run_under("ulimit -n 256", line).ok().never_says("open files");
        }
        assert_eq!(sandbox.installed().len(), 300);
    }
}

#[cfg(unix)]
#[test]
fn the_server_handles_more_clients_than_its_limit_on_open_files() {
    use std::io::{Read, Write};

    let published: Vec<_> =
        (0..150).map(|patch| release(&format!("acme/units 0.0.{patch}"))).collect();
    let sandbox = Sandbox::with(Layout::Tree, &published, &[]);
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -n 96; exec \"$@\"", "sh", KERPIN]);
    let served = sandbox.serve_with_launcher(limited, "--upstream {url}");
    assert_eq!(
        served.get("/acme/units/versions.json").json()["versions"].as_array().unwrap().len(),
        150
    );

    // Every client keeps its connection open, as a client with a connection pool does.
    let connect =
        |_| std::net::TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
    let mut clients: Vec<_> = (0..120).map(connect).collect();
    for client in &mut clients {
        client
            .write_all(b"GET /acme/units/0.0.1/project.kpar HTTP/1.1\r\nHost: test\r\n\r\n")
            .unwrap();
    }
    for client in &mut clients {
        let mut start = [0; 12];
        client.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        client.read_exact(&mut start).unwrap();
        assert_eq!(&start, b"HTTP/1.1 200");
    }
}

#[cfg(unix)]
#[test]
fn cache_files_follow_the_umask() {
    use std::os::unix::fs::PermissionsExt;

    for (umask, expected) in [("002", 0o664), ("077", 0o600)] {
        let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
        sandbox.run_under(&format!("umask {umask}"), "sync").ok();
        let cache = sandbox.tree("cache");
        assert!(cache.0.len() > 3);
        for name in cache.0.keys() {
            let mode = sandbox.path("cache").join(name).metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o777, expected, "{name}");
        }
    }
}

#[test]
fn read_only_files_are_replaced_and_removed() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &["acme/units ^1"]);
    sandbox.run("sync").ok();
    for name in sandbox.tree("app").0.keys() {
        let path = sandbox.path("app").join(name);
        let mut permissions = path.metadata().unwrap().permissions();
        permissions.set_readonly(true);
        std::fs::set_permissions(path, permissions).unwrap();
    }
    sandbox.run("add acme/units ^2").ok();
    assert_eq!(sandbox.installed(), ["acme-units_2.0.0"]);
    assert!(sandbox.tree("app").0.keys().all(|name| !name.contains("kerpin-tmp")));
    assert!(sandbox.path("app/sysand-lock.toml").metadata().unwrap().permissions().readonly());
}

#[test]
fn paths_may_be_longer_than_260_characters() {
    let deep = format!("{}model.sysml", "a-rather-long-name-for-a-directory/".repeat(9));
    let published =
        ["acme/units 1.0.0", "acme/units 2.0.0"].map(|text| release(text).with_model(&deep, ""));
    let sandbox = Sandbox::with(Layout::Tree, &published, &["acme/units ^1"]);
    let cache = format!("--cache-dir ../{}", "cache/".repeat(50));
    for line in ["sync", "add acme/units ^2", "verify", "clone acme/units --target ../copy"] {
        sandbox.run(&format!("{line} {cache}")).ok().never_says("warning");
    }
    assert_eq!(sandbox.installed(), ["acme-units_2.0.0"]);
    assert!(sandbox.exists(&format!("copy/{deep}")));
}

#[test]
fn an_empty_credentials_file_is_accepted() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.write(&format!("{}/kerpin/credentials.toml", user_config_directory()), "");
    sandbox.run("sync").ok();
}
