//! Tests Windows-specific behaviour, such as open file handles, drive letters and network shares.

use std::fs::File;
use std::os::windows::fs::OpenOptionsExt;

use crate::support::*;

/// Opens a file as editors and virus scanners do. Other programs can read it but not delete it.
fn open_without_delete_sharing(sandbox: &Sandbox, name: &str) -> File {
    const SHARE_READ: u32 = 1;
    File::options().read(true).share_mode(SHARE_READ).open(sandbox.path(name)).unwrap()
}

fn synced() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &["acme/units ^1"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn lock_waits_for_a_lockfile_that_another_program_has_open_briefly() {
    let sandbox = synced();
    sandbox.uses(&["acme/units ^2"]);
    let handle = open_without_delete_sharing(&sandbox, "app/sysand-lock.toml");
    let mut lock = sandbox.command("lock -q").spawn().unwrap();
    wait_for(|| sandbox.exists("app/.sysand-lock.toml.kerpin-tmp").then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(100));
    drop(handle);
    assert!(lock.wait().unwrap().success());
    assert_eq!(sandbox.pins(), ["units 2.0.0"]);
}

#[test]
fn an_open_manifest_or_lockfile_is_reported_and_nothing_changes() {
    for name in [".project.json", "sysand-lock.toml"] {
        let sandbox = synced();
        let before = sandbox.tree("app");
        let _handle = open_without_delete_sharing(&sandbox, &format!("app/{name}"));
        sandbox.run("add acme/units ^2").fails(1).says(name).says("has the file open");
        assert_eq!(sandbox.tree("app"), before);
    }
}

#[test]
fn an_open_file_in_the_environment_is_reported_and_the_install_is_rolled_back() {
    for name in ["env.toml", "lib/acme-units_1.0.0/model.sysml"] {
        let sandbox = synced();
        sandbox.run("add acme/units ^2 --no-sync").ok();
        let before = sandbox.tree("app");
        let handle = open_without_delete_sharing(&sandbox, &format!("app/.sysand/{name}"));
        sandbox.run("sync").fails(1).says(name).says("has the file open");
        assert_eq!(sandbox.tree("app"), before);
        drop(handle);
        sandbox.run("sync").ok();
        assert_eq!(sandbox.installed(), ["acme-units_2.0.0"]);
    }
}

/// Checks that an index and a source work when `convert` rewrites their `C:\…` paths.
fn check_path_form(convert: impl Fn(&str) -> String) {
    let sandbox = Sandbox::empty();
    sandbox.uses(&[]);
    let path = |name: &str| convert(sandbox.path(name).to_str().unwrap());
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.run_with("index init --index-root", &[&path("share")]).ok();
    sandbox.run_with("index add --kpar-path ../kpars --index-root", &[&path("share")]).ok();
    sandbox.run_with("add acme/units --index", &[&path("share")]).ok();
    sandbox.run_with("add acme/lib --from-path", &[&path("lib")]).ok();
    sandbox.remove("app/.sysand");
    sandbox.run("sync --locked --no-cache").ok().never_says("warning");
    sandbox.run("update").ok().never_says("warning");
    assert_eq!(sandbox.installed(), ["acme-lib_1.0.0", "acme-units_1.0.0"]);
}

#[test]
fn paths_with_drive_letters_work_for_indexes_and_sources() {
    check_path_form(str::to_owned);
    check_path_form(|path| path[..1].to_lowercase() + &path[1..].replace('\\', "/"));
    check_path_form(|path| format!(r"\\?\{path}"));
}

#[test]
#[ignore = "needs the drive's administrative share, which `.ci/windows` sets up"]
fn unc_paths_work_for_indexes_and_sources() {
    check_path_form(|path| format!(r"\\localhost\{}", path.replacen(':', "$", 1)));
}

#[test]
fn include_and_exclude_use_the_letter_case_of_the_file_on_disk() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("app/Models/Rover.sysml", "package Rover;");
    sandbox.run("include models/rover.sysml").ok();
    assert_eq!(sandbox.json("app/.meta.json")["index"]["Rover"], "Models/Rover.sysml");
    sandbox.run("exclude MODELS/ROVER.sysml").ok();
    assert!(!sandbox.read("app/.meta.json").contains("Rover"));
}

#[test]
fn an_open_file_stops_an_index_command_before_it_changes_anything() {
    let sandbox = Sandbox::empty();
    sandbox.index("init").ok();
    sandbox.write_archives(&releases(&["acme/units 1.0.0", "acme/motor 1.0.0"]));
    sandbox.index("add --kpar-path ../kpars/units-1.0.0.kpar").ok();
    let before = sandbox.tree("index");
    for (name, line) in [
        ("index.json", "add --kpar-path ../kpars"),
        ("index.json", "remove acme/units --project"),
        ("acme/units/1.0.0/project.kpar", "remove acme/units --version 1.0.0"),
    ] {
        let _handle = open_without_delete_sharing(&sandbox, &format!("index/{name}"));
        sandbox.index(line).fails(1).says(name);
        assert_eq!(sandbox.tree("index"), before);
    }
}

#[test]
#[ignore = "it writes to the user's Credential Manager"]
fn a_login_is_stored_in_the_credential_manager() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.set("KERPIN_NO_KEYRING", "0");
    sandbox.server.intercept(|request, reply| match request.header("authorization") {
        Some("Bearer s3cret-token") => reply,
        _ => Reply::status(401),
    });
    sandbox.run_with_input("auth login --token-stdin", "s3cret-token").ok().says("keyring");
    assert!(!sandbox.read("home/kerpin/credentials.toml").contains("s3cret"));
    sandbox.run("sync").ok();
    sandbox.run("auth logout").ok().never_says("warning");
    sandbox.run("update").fails(5);
}

/// Sets a value in the user's Internet Settings, and deletes the value when it is dropped.
struct InternetSetting(&'static str);

impl InternetSetting {
    fn set(name: &'static str, kind: &str, value: &str) -> Self {
        Self::reg("add", &["/v", name, "/t", kind, "/d", value]);
        Self(name)
    }

    fn reg(action: &str, arguments: &[&str]) {
        let key = r"HKCU\Software\Microsoft\Windows\CurrentVersion\Internet Settings";
        let mut command = std::process::Command::new("reg");
        assert!(
            command
                .args([action, key])
                .args(arguments)
                .arg("/f")
                .output()
                .unwrap()
                .status
                .success()
        );
    }
}

impl Drop for InternetSetting {
    fn drop(&mut self) {
        Self::reg("delete", &["/v", self.0]);
    }
}

#[test]
#[ignore = "it changes the user's proxy, so `.ci/run` runs it alone under Wine"]
fn the_proxy_in_the_internet_settings_is_used() {
    use std::io::Read;

    assert!(std::env::var_os("WINEPREFIX").is_some(), "this test must not change a real registry");
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let lock =
        |index: &str| sandbox.run(&format!("lock --dry-run --no-cache --default-index {index}"));
    let proxy = Server::new(|_| Reply::status(407));
    let address = proxy.url().replace("http://", "");
    let _enabled = InternetSetting::set("ProxyEnable", "REG_DWORD", "1");

    let server =
        InternetSetting::set("ProxyServer", "REG_SZ", &format!("http={address};https={address}"));
    lock("{url}").ok();
    let _bypass = InternetSetting::set("ProxyOverride", "REG_SZ", "<-loopback>;<local>");
    lock(&sandbox.server.url().replace("127.0.0.1", "localhost")).ok();
    assert_eq!(proxy.take_lines(), [""; 0]);
    for (scheme, method) in [("http", "GET"), ("https", "CONNECT")] {
        lock(&format!("{scheme}://127.0.0.1:9"))
            .fails(5)
            .says("the proxy in the system's settings");
        let requests = proxy.take_requests();
        assert!(!requests.is_empty() && requests.iter().all(|request| request.method == method));
    }
    drop(server);

    let socks = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let value = format!("socks={}", socks.local_addr().unwrap());
    let _server = InternetSetting::set("ProxyServer", "REG_SZ", &value);
    let first_bytes = std::thread::spawn(move || {
        let mut bytes = [0; 4];
        socks.accept().unwrap().0.read_exact(&mut bytes).unwrap();
        bytes
    });
    lock("http://127.0.0.1:9").fails(5).says("the proxy in the system's settings");
    // This is a SOCKS4 request to connect to port 9.
    assert_eq!(first_bytes.join().unwrap(), [4, 1, 0, 9]);
}
