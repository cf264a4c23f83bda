//! Real static servers as the index.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Command;

use kerpin_testkit::external::peer;
use kerpin_testkit::fixture::{Layout, release, sha256};
use kerpin_testkit::server::Authority;
use tempfile::TempDir;

use crate::measure::{Daemon, SLOW, Sample, measured, median, settle, time};
use crate::report::{Targets, ratio};
use crate::tools::{Project, State, Tool, Verb, kerpin};
use crate::{Options, graphs};

/// A folder that nginx's workers, which run as another user, can enter.
pub fn public_folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    kerpin_core::internal::fs::set_mode(folder.path(), 0o755);
    folder
}

/// nginx on `folder/index`, with an access log, and with TLS and HTTP/2 if there is an authority.
pub fn nginx(folder: &Path, authority: Option<&Authority>) -> Daemon {
    Daemon::start(|port| {
        let (at, mut listen) = (folder.display(), format!("listen 127.0.0.1:{port}"));
        if let Some(authority) = authority {
            fs::write(
                folder.join("server.pem"),
                [authority.server_pem.as_str(), &authority.server_key_pem].concat(),
            )
            .unwrap();
            listen += &format!(
                " ssl http2; ssl_certificate {at}/server.pem; ssl_certificate_key {at}/server.pem"
            );
        }
        let spools: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {at}/{kind}; "))
            .concat();
        let config = format!(
            "daemon off; worker_processes auto; pid {at}/{port}.pid; events {{ worker_connections 2048; }}
             http {{ {spools} sendfile on; tcp_nopush on; access_log /dev/null; server {{ {listen}; root {at}/index; }} }}"
        );
        fs::write(folder.join(format!("{port}.conf")), config).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "stderr", "-c"]).arg(folder.join(format!("{port}.conf")));
        command
    })
}

pub fn static_servers(options: &Options, targets: &mut Targets) {
    let (graph, folder, authority) =
        (graphs::load("medium"), public_folder(), Authority::generate());
    Layout::Tree.index(&graph.releases()).write(&folder.path().join("index"));
    fs::write(folder.path().join("authority.pem"), &authority.pem).unwrap();
    let python = Daemon::start(|port| {
        let mut command = Command::new(peer("tools", "python"));
        command
            .args(["-m", "http.server", "--bind", "127.0.0.1", &port.to_string()])
            .current_dir(folder.path().join("index"));
        command
    });
    let (plain, secure) = (nginx(folder.path(), None), nginx(folder.path(), Some(&authority)));
    say!(
        "\n| Server | Work on `medium` | Kerpin | Slowest run | sysand | Ratio |\n| --- | --- | --- | --- | --- | --- |"
    );
    for (name, url) in [
        ("`python3 -m http.server`", python.url()),
        ("nginx", plain.url()),
        ("nginx, TLS and HTTP/2", secure.url().replace("http", "https")),
    ] {
        let mut projects = [Tool::Kerpin, Tool::Sysand]
            .map(|tool| Project::new(tool, &graph, url.clone(), options.sysand_limit));
        projects.iter_mut().for_each(|project| {
            project.variables.push(("SSL_CERT_FILE", folder.path().join("authority.pem")))
        });
        for (verb, work) in [(Verb::Lock, "cold `lock`"), (Verb::Sync, "cold `sync`")] {
            let repeated = |project: &Project<'_>| {
                let mut samples = Vec::<Sample>::new();
                while samples.len() < options.runs
                    && samples.iter().all(|sample| sample.time < SLOW)
                {
                    samples.push(project.run(verb, State::Cold, || ()));
                }
                samples
            };
            let own = repeated(&projects[0]);
            let (slowest, own) =
                (*own.iter().max_by_key(|sample| sample.time).unwrap(), median(own));
            let sysand = (options.sysand_limit > 0).then(|| median(repeated(&projects[1])));
            let against = sysand.map_or_else(
                || "|".to_owned(),
                |sysand| format!("{} | {}×", sysand.shown_time(), ratio(own.ratio_to(&sysand))),
            );
            say!(
                "| {name} | {work} | {} | {} | {against} |",
                own.shown_time(),
                slowest.shown_time()
            );
            if let Some(sysand) = sysand.filter(|_| url == python.url()) {
                targets.at_most(
                    &format!("{work}, `medium`, from {name}"),
                    own.ratio_to(&sysand),
                    1.0,
                    "× sysand",
                );
            }
        }
    }
}

pub fn big_archive(options: &Options, targets: &mut Targets) {
    let (folder, mut noise) = (public_folder(), vec![0; 500_000_000]);
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let big = release("bench/big 1.0.0").with_model("big.sysml", noise);
    let site = Layout::Tree.index(&[big]);
    let (archive, path) = (&site.0["bench/big/1.0.0/project.kpar"], "bench/big/1.0.0/project.kpar");
    site.write(&folder.path().join("index"));
    let (server, project) = (nginx(folder.path(), None), folder.path().join("app"));
    release("bench/root 1.0.0; bench/big").files().write(&project);

    let (mut piped, mut checked, mut synced, mut written) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let run = |arguments: &[&str]| {
        settle();
        time(
            measured(&kerpin(), &project, None)
                .args(arguments)
                .env("SYSAND_DEFAULT_INDEX", server.url()),
        )
    };
    let clear = || {
        ["home", ".sysand", "copy"].map(|name| {
            fs::remove_dir_all(project.join(name)).or_else(|_| fs::remove_file(project.join(name)))
        })
    };
    run(&["lock"]);
    let lock = fs::read_to_string(project.join("sysand-lock.toml")).unwrap();
    let pipe =
        format!("curl -sS {}/{path} | openssl sha256 | grep -q {}", server.url(), sha256(archive));
    for _ in 0..options.runs {
        let _ = clear();
        settle();
        piped.push(time(measured(Path::new("sh"), &project, None).args(["-c", &pipe])));
        synced.push(run(&["sync"]));
        assert_eq!(
            project.join(".sysand/lib/bench-big_1.0.0/big.sysml").metadata().unwrap().len(),
            500_000_000
        );
        let _ = clear();
        checked.push(download_alone(&project, &server.url()));
        assert_eq!(fs::read_to_string(project.join("sysand-lock.toml")).unwrap(), lock);
        let _ = clear();
        settle();
        let started = std::time::Instant::now();
        File::create(project.join("copy")).unwrap().write_all(archive).unwrap();
        written.push(Sample { time: started.elapsed(), ..Sample::default() });
    }
    let [piped, checked, synced, written] = [piped, checked, synced, written].map(median);
    say!("\n| One archive of 500 MB, from nginx | Time |\n| --- | --- |");
    for (work, sample) in [
        ("`curl` piped to `openssl sha256`", piped),
        ("writing that much to a file", written),
        ("Kerpin's download and check", checked),
        ("the whole `sync`, which also unpacks and checks each file", synced),
    ] {
        say!("| {work} | {} |", sample.shown_time());
    }
    targets.at_most(
        "500 MB, download and check",
        checked.ratio_to(&piped),
        1.5,
        "× `curl` piped to `openssl`",
    );
    targets.at_most("500 MB, peak memory of the whole `sync`", synced.peak_megabytes, 50.0, "MB");
}

/// From starting `sync` until it reports that the archive has its digest.
fn download_alone(project: &Path, url: &str) -> Sample {
    use std::io::BufRead;
    settle();
    let started = std::time::Instant::now();
    let mut child = measured(&kerpin(), project, None)
        .args(["sync", "-v"])
        .env("SYSAND_DEFAULT_INDEX", url)
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let lines = std::io::BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let moments: Vec<_> = lines
        .filter(|line| line.contains("has its `kpar_digest`"))
        .map(|_| started.elapsed())
        .collect();
    assert!(child.wait().unwrap().success());
    Sample { time: moments[0], ..Sample::default() }
}
