//! Measures the index commands and the index server on large indexes.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use kerpin_testkit::client::exchange;
use kerpin_testkit::daemon::{Daemon, free_port};
use kerpin_testkit::fixture::{Layout, Release, release};
use kerpin_testkit::graph::Graph;
use kerpin_testkit::nginx::{Nginx, Transport};

use crate::measure::{Sample, measured, median, settle, time};
use crate::options::Options;
use crate::report::Targets;
use crate::tools::kerpin;

pub fn writer(options: &Options) {
    say!(
        "\n| Releases | `add` of all releases | `add` of one more | `check` |\n| --- | --- | --- | --- |"
    );
    for count in [1000, 10_000] {
        let directory = tempfile::tempdir().unwrap();
        let run = |line: &str| {
            time(
                measured(&kerpin(), directory.path(), None)
                    .args(format!("index {line} -q --index-root index").split(' ')),
            )
        };
        fs::create_dir(directory.path().join("kpars")).unwrap();
        for (number, release) in Graph::layered(5, count / 50, 10).releases().iter().enumerate() {
            fs::write(directory.path().join(format!("kpars/{number}.kpar")), release.kpar())
                .unwrap();
        }
        run("init");
        settle();
        let batch = run("add --kpar-path kpars");
        let one_more = |round| {
            fs::write(
                directory.path().join("new.kpar"),
                release(&format!("bench/new-{round} 1.0.0; bench/lib-0000 ^1")).kpar(),
            )
            .unwrap();
            run("add --kpar-path new.kpar")
        };
        let (single, check) = (
            median((0..options.runs).map(one_more).collect()),
            median((0..options.runs).map(|_| run("check")).collect()),
        );
        say!(
            "| {count} | {} |",
            [batch, single, check]
                .map(|sample| format!("{}, {:.0} MB", sample.shown_time(), sample.peak_megabytes))
                .join(" | ")
        );
    }
}

fn serve(index: &Path, port: u16) -> Daemon {
    let mut command = Command::new(kerpin());
    command.args(["index", "serve", "--listen", &format!("127.0.0.1:{port}"), "--index-root"]);
    Daemon::on_port(port, command.arg(index).stdout(Stdio::null()).stderr(Stdio::null()))
}

/// Measures requests per second for three seconds. Panics if any request fails.
fn requests_per_second(url: &str) -> f64 {
    let report = String::from_utf8(
        Command::new("wrk").args(["-t1", "-c64", "-d3s", url]).output().unwrap().stdout,
    )
    .unwrap();
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    report
        .split("Requests/sec:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

pub fn server(targets: &mut Targets) {
    let (directory, mut releases) =
        (tempfile::tempdir().unwrap(), Graph::layered(2, 3, 20).releases());
    let numbered_release = |number: usize| Release {
        description: Some(format!("Parts of family {} for rovers", number % 500)),
        ..release(&format!("pub{:03}/model-{number} 1.0.0; bench/lib-0000 ^1", number % 100))
    };
    releases.extend((6..10_000).map(numbered_release));
    let site = Layout::TreeWithExtras.index(&releases);
    site.write(&directory.path().join("index"));
    settle();
    let port = free_port();
    let _server = serve(&directory.path().join("index"), port);
    let nginx = Nginx::start(directory.path(), Transport::Plain, "access_log /dev/null;");
    let listing = "bench/lib-0000/versions.json";
    let get =
        |path: &str| exchange(&format!("127.0.0.1:{port}"), &format!("GET /{path}"), &[], b"");
    assert_eq!(get(listing).body, site.0[listing]);

    say!("\n| Query on 10,000 projects | Results | Time |\n| --- | --- | --- |");
    for query in [
        "v1/search?q=model-4242",
        "v1/search?q=rovers",
        "v1/dependency?name=bench/lib-0000",
        "v1/dependents?name=bench/lib-0000",
    ] {
        let results = get(query).json().as_array().unwrap().len();
        let once = |_| {
            let started = Instant::now();
            assert_eq!(get(query).status, 200);
            Sample { time: started.elapsed(), ..Sample::default() }
        };
        say!("| `{query}` | {results} | {} |", median((0..51).map(once).collect()).shown_time());
    }

    let mut rounds: Vec<_> = (0..3)
        .map(|_| {
            [port, nginx.port]
                .map(|port| requests_per_second(&format!("http://127.0.0.1:{port}/{listing}")))
        })
        .collect();
    rounds.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let [kerpin_rate, nginx_rate] = rounds[1];
    targets.at_least(
        &format!(
            "`serve`, reads of `versions.json` ({kerpin_rate:.0} and {nginx_rate:.0} per second)"
        ),
        kerpin_rate / nginx_rate,
        0.5,
        "× nginx",
    );
}
