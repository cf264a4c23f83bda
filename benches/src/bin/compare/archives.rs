//! Measures `sync` with large archives.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use kerpin_testkit::fixture::{Layout, release};
use kerpin_testkit::graph::Graph;
use kerpin_testkit::nginx::{Nginx, Transport};
use kerpin_testkit::site::sha256;

use crate::formats;
use crate::graphs::{Case, ROUND_TRIPS, print_header};
use crate::measure::{Sample, measured, median, settle, time};
use crate::options::Options;
use crate::remote::{Protocol, RemoteIndex};
use crate::report::Targets;
use crate::tools::{Project, Tool, Verb, kerpin};

fn random_bytes(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

pub fn many_archives(options: &Options, targets: &mut Targets) {
    let (graph, payload) = (Graph::layered(1, 20, 1), random_bytes(5_000_000));
    let releases: Vec<_> = graph
        .releases()
        .into_iter()
        .map(|release| release.with_model("big.sysml", payload.clone()))
        .collect();
    let sites = [
        (Tool::Kerpin, Layout::Tree.index(&releases)),
        (Tool::Uv, formats::python_index(&graph, &payload)),
    ];
    let contestants = sites.map(|(tool, site)| {
        let index = RemoteIndex::new(Protocol::Http2, site);
        (Project::new(tool, &graph, index.url(), 0).trusting(index.authority()), index)
    });
    print_header(Protocol::Http2);
    for round_trip in ROUND_TRIPS {
        let case = Case::cold(Protocol::Http2, round_trip, Verb::Sync);
        let samples = case.measure(&contestants, options);
        case.report("20 archives of 5 MB", 1, &samples, targets);
        let work = format!("HTTP/2, {round_trip} ms, 20 archives of 5 MB, sync, cold");
        targets.at_most(&work, samples[&Tool::Kerpin].ratio_to(&samples[&Tool::Uv]), 0.7, "× uv");
    }
}

pub fn one_huge_archive(options: &Options, targets: &mut Targets) {
    let directory = tempfile::tempdir().unwrap();
    let big = release("bench/big 1.0.0").with_model("big.sysml", random_bytes(500_000_000));
    let site = Layout::Tree.index(&[big]);
    let (archive, path) = (&site.0["bench/big/1.0.0/project.kpar"], "bench/big/1.0.0/project.kpar");
    site.write(&directory.path().join("index"));
    let (server, project) =
        (Nginx::start(directory.path(), Transport::Plain, ""), directory.path().join("app"));
    release("bench/root 1.0.0; bench/big").files().write(&project);

    let (mut piped, mut verified, mut synced, mut written) =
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
        verified.push(time_download(&project, &server.url()));
        assert_eq!(fs::read_to_string(project.join("sysand-lock.toml")).unwrap(), lock);
        let _ = clear();
        settle();
        let started = std::time::Instant::now();
        File::create(project.join("copy")).unwrap().write_all(archive).unwrap();
        written.push(Sample { time: started.elapsed(), ..Sample::default() });
    }
    let [piped, verified, synced, written] = [piped, verified, synced, written].map(median);
    say!("\n| One archive of 500 MB, from nginx | Time |\n| --- | --- |");
    for (work, sample) in [
        ("`curl` piped to `openssl sha256`", piped),
        ("writing 500 MB to a file", written),
        ("Kerpin's download and verification", verified),
        ("the whole `sync`, which also unpacks and verifies each file", synced),
    ] {
        say!("| {work} | {} |", sample.shown_time());
    }
    targets.at_most(
        "500 MB, downloading and verifying",
        verified.ratio_to(&piped),
        1.5,
        "× `curl` piped to `openssl`",
    );
    targets.at_most("500 MB, peak memory of the whole `sync`", synced.peak_megabytes, 50.0, "MB");
}

/// Measures the time from the start of `sync` until it logs that the archive matches its digest.
fn time_download(project: &Path, url: &str) -> Sample {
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
    let times: Vec<_> = lines
        .filter(|line| line.contains("matches its `kpar_digest`"))
        .map(|_| started.elapsed())
        .collect();
    assert!(child.wait().unwrap().success());
    Sample { time: times[0], ..Sample::default() }
}
