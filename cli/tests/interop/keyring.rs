//! Tests logins with a real GNOME Keyring, on a private D-Bus session.

use std::fs::File;
use std::process::Stdio;

use kerpin_testkit::daemon::Daemon;

use crate::support::*;

const LOGIN: &str = "auth login --token-stdin";
const CREDENTIALS_FILE: &str = "home/.config/kerpin/credentials.toml";

struct Desktop {
    keyring: Daemon,
    _bus: Daemon,
    _runtime: tempfile::TempDir,
}

impl Desktop {
    fn start(sandbox: &mut Sandbox) -> Self {
        // Use a separate directory, because the sandbox's path would need escaping in the address.
        let runtime = tempfile::tempdir().unwrap();
        let address = format!("unix:path={}/bus", runtime.path().display());
        sandbox.set("DBUS_SESSION_BUS_ADDRESS", &address);
        sandbox.set("XDG_RUNTIME_DIR", runtime.path().to_str().unwrap());
        sandbox.set("KERPIN_NO_KEYRING", "0");
        // The configuration has no service directory, so D-Bus does not start any programs.
        sandbox.write(
            "bus.conf",
            format!(
                r#"<busconfig><listen>{address}</listen><policy context="default"><allow own="*"/>
                <allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"#
            ),
        );
        let mut bus = sandbox.program("dbus-daemon", ".");
        let bus = Daemon(
            bus.args(["--nofork", "--config-file=bus.conf"]).stderr(Stdio::null()).spawn().unwrap(),
        );
        wait_for(|| runtime.path().join("bus").exists().then_some(()));

        sandbox.write("password", "open");
        let mut keyring = sandbox.program("gnome-keyring-daemon", ".");
        keyring.args(["--foreground", "--unlock", "--components=secrets"]);
        keyring.stdin(File::open(sandbox.path("password")).unwrap());
        let keyring = Daemon(keyring.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        wait_for(|| {
            call_secret_service(sandbox, "ReadAlias string:default")
                .stdout
                .contains("login")
                .then_some(())
        });
        Self { keyring, _bus: bus, _runtime: runtime }
    }
}

fn call_secret_service(sandbox: &Sandbox, method: &str) -> Ran {
    let line = format!(
        "--print-reply --dest=org.freedesktop.secrets /org/freedesktop/secrets org.freedesktop.Secret.Service.{method}"
    );
    sandbox.finish(sandbox.program("dbus-send", ".").args(line.split(' ')))
}

fn token_in_keyring(sandbox: &Sandbox) -> String {
    sandbox.finish(sandbox.program("secret-tool", ".").args(["lookup", "service", "kerpin"])).stdout
}

fn private_index() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.server.intercept(|request, reply| match request.header("authorization") {
        Some("Bearer s3cret-token") => reply,
        _ => Reply::status(401),
    });
    sandbox
}

#[test]
fn a_token_is_stored_in_the_keyring_or_the_file_but_never_both() {
    let mut sandbox = private_index();
    let _desktop = Desktop::start(&mut sandbox);
    for (flag, is_in_keyring) in
        [(" --no-keyring", false), ("", true), (" --no-keyring", false), ("", true)]
    {
        sandbox
            .run_with_input(&format!("{LOGIN}{flag}"), "s3cret-token")
            .ok()
            .never_says("warning");
        assert_eq!(token_in_keyring(&sandbox) == "s3cret-token", is_in_keyring);
        assert_eq!(sandbox.read(CREDENTIALS_FILE).contains("s3cret"), !is_in_keyring);
        assert_eq!(sandbox.run("auth status").ok().stdout.contains("keyring"), is_in_keyring);
        sandbox.run("update -v").ok().never_says("s3cret");
    }
    sandbox.run("auth logout").ok();
    assert_eq!(token_in_keyring(&sandbox), "");
    sandbox.run("update").fails(5);
}

#[test]
fn an_unavailable_keyring_fails_only_the_commands_that_need_a_token() {
    let mut sandbox = private_index();
    let open = sandbox.host("open", Layout::Tree, &releases(&["acme/units 1.0.0"]));
    let mut desktop = Desktop::start(&mut sandbox);
    sandbox.run_with_input(LOGIN, "s3cret-token").ok();
    sandbox.run_with_input(&format!("{LOGIN} {}", open.url()), "upload-token").ok();
    let check = |state: &str| {
        sandbox.run("info acme/units --no-cache").fails(5).says(state).says("--no-keyring");
        sandbox
            .run(&format!("sync --no-cache --reinstall --default-index {}", open.url()))
            .ok()
            .never_says("keyring");
        sandbox.remove("app/sysand-lock.toml");
    };

    // Lock the keyring, then suspend its process, and then kill the process.
    call_secret_service(&sandbox, "Lock array:objpath:/org/freedesktop/secrets/collection/login")
        .ok();
    check("is locked");
    let process = desktop.keyring.0.id().to_string();
    sandbox.finish(sandbox.program("sh", ".").args(["-c", "kill -STOP $0", &process])).ok();
    check("is not responding");
    desktop.keyring.0.kill().unwrap();
    desktop.keyring.0.wait().unwrap();
    check("is not running");
    // Without a keyring, `auth login` falls back to the credentials file.
    sandbox.run_with_input(LOGIN, "s3cret-token").ok().says("credentials.toml");
    sandbox.run("lock").ok();
}
