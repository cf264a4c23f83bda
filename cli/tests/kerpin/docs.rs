//! The manual's commands and links.

use std::path::Path;

use crate::support::*;

#[cfg(unix)]
#[test]
fn the_tutorial_runs_as_written() {
    let (sandbox, tutorial) = (
        Sandbox::empty(),
        std::fs::read_to_string(repository().join("docs/guides/tutorial.md")).unwrap(),
    );
    let script: String =
        tutorial.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let path = format!(
        "{}:{}",
        Path::new(KERPIN).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let ran = sandbox
        .finish(sandbox.program("sh", "app").env("PATH", path).args(["-ec", &script]))
        .ok()
        .never_says("warning");
    assert_eq!(ran.stdout, "[ROOT]/app/rover/.sysand/lib/acme-units_1.0.0/Units.sysml\n");
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    let docs =
        std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in docs
        .chain(["README.md", "CONTRIBUTING.md"].map(|name| repository().join(name)))
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
    {
        for link in std::fs::read_to_string(&page)
            .unwrap()
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name("").join(Path::new(file))
            };
            let text = String::from_utf8_lossy(
                &std::fs::read(&target).unwrap_or_else(|_| panic!("{}: {link}", page.display())),
            )
            .to_lowercase();
            assert!(
                text.contains(&format!("# {}", heading.replace('-', " "))) || heading.is_empty(),
                "{}: {link}",
                page.display()
            );
        }
    }
}
