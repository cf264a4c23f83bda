//! Measures `lock` and `sync` from an index on real static file servers.

use std::fs;
use std::process::{Command, Stdio};

use kerpin_testkit::daemon::{Daemon, free_port};
use kerpin_testkit::external::peer;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::nginx::{Nginx, Transport};
use kerpin_testkit::server::Authority;

use crate::graphs;
use crate::measure::{SLOW, Sample, median};
use crate::options::Options;
use crate::report::{Targets, ratio};
use crate::tools::{Project, State, Tool, Verb};

pub fn static_servers(options: &Options, targets: &mut Targets) {
    let (graph, directory, authority) =
        (graphs::load("medium"), tempfile::tempdir().unwrap(), Authority::generate());
    Layout::Tree.index(&graph.releases()).write(&directory.path().join("index"));
    let authority_file = directory.path().join("authority.pem");
    fs::write(&authority_file, &authority.pem).unwrap();
    let port = free_port();
    let _python = Daemon::on_port(
        port,
        Command::new(peer("tools", "python"))
            .args(["-m", "http.server", "--bind", "127.0.0.1", &port.to_string()])
            .current_dir(directory.path().join("index"))
            .stdout(Stdio::null())
            .stderr(Stdio::null()),
    );
    let python_url = format!("http://127.0.0.1:{port}");
    let [plain, tls, http2] =
        [Transport::Plain, Transport::Tls(&authority), Transport::Http2(&authority)]
            .map(|transport| Nginx::start(directory.path(), transport, ""));
    say!(
        "\n| Server | Work on `medium` | Kerpin | Slowest run | sysand | Ratio |\n| --- | --- | --- | --- | --- | --- |"
    );
    for (name, url) in [
        ("`python3 -m http.server`", python_url.clone()),
        ("nginx", plain.url()),
        ("nginx, TLS", tls.url()),
        ("nginx, TLS and HTTP/2", http2.url()),
    ] {
        let projects = [Tool::Kerpin, Tool::Sysand].map(|tool| {
            Project::new(tool, &graph, url.clone(), options.sysand_limit)
                .trusting(Some(authority_file.clone()))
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
            let comparison = sysand.map_or_else(
                || "|".to_owned(),
                |sysand| format!("{} | {}×", sysand.shown_time(), ratio(own.ratio_to(&sysand))),
            );
            say!(
                "| {name} | {work} | {} | {} | {comparison} |",
                own.shown_time(),
                slowest.shown_time()
            );
            if let Some(sysand) = sysand.filter(|_| url == python_url) {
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
