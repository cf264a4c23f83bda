//! Tests the index's web pages in headless Chromium.

use std::os::unix::fs::MetadataExt;

use crate::support::*;

/// Loads `url` and runs its scripts. The resulting DOM is on stdout, and the console is on stderr.
pub(crate) fn render(sandbox: &Sandbox, url: &str) -> Ran {
    let mut chromium = sandbox.program("chromium", ".");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    chromium.args([
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--enable-logging=stderr",
        "--virtual-time-budget=1000",
        "--dump-dom",
    ]);
    chromium
        .arg(format!("--user-data-dir={}", sandbox.path("profile").display()))
        .env_remove("TMPDIR");
    // Chromium's own sandbox refuses to run as root.
    chromium.args((sandbox.root.metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    sandbox.finish(chromium.arg(url)).ok()
}

#[test]
fn pages_run_their_own_script_but_never_a_script_from_a_publisher() {
    let (sandbox, watcher) = (Sandbox::empty(), Server::new(|_| Reply::ok("")));
    let beacon = watcher.url();
    let hostile = format!(
        "</p></title>\"'><script src={beacon}/s></script><script>document.title=1+1</script><img src={beacon}/i onerror=\"document.title=1+1\">"
    );
    let readme = format!(
        "# Read me\n\n{hostile}\n\n![x]({beacon}/m) [x](javascript:document.title=1+1) <iframe src={beacon}/f>"
    );
    let units = Release {
        description: Some(hostile.clone()),
        symbol: hostile,
        ..release("acme/units 1.0.0")
    }
    .with_other("README.md", readme);
    Layout::TreeWithExtras
        .index(&[units, release("acme/brakes 1.0.0; acme/units ^1")])
        .write(&sandbox.path("served"));
    let served = sandbox.serve("");
    sandbox.run("index site ../site --index-root ../served").ok();

    for base in [served.url.clone(), sandbox.file_url("site")] {
        let page = render(&sandbox, &format!("{base}/acme/units/index.html"))
            .never_says("Content Security Policy")
            .stdout;
        assert!(
            page.contains("<title>acme/units · ")
                && page.contains("<h2>Read me</h2>")
                && page.contains("<button id=\"copy\" type=\"button\">"),
            "{page}"
        );
        assert!(
            page.matches("<script").count() == 1
                && !["<img", "<iframe", "href=\"javascript"].iter().any(|tag| page.contains(tag)),
            "{page}"
        );
        let found = render(&sandbox, &format!("{base}/index.html?q=brakes"))
            .never_says("Content Security Policy")
            .stdout;
        assert!(found.contains(">1 project<") && found.contains(">acme/brakes</a>"), "{found}");
    }
    assert_eq!(watcher.take_lines(), [""; 0]);
}
