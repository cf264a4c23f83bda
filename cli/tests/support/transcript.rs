//! Runs the commands on a page of the manual, and compares their output with the page.
//!
//! A page is one shell session. In a `console` block, a line that starts with `$ ` is a command, and
//! the lines below it are what a terminal shows. A comment such as `<!-- file: sysand.toml -->` saves
//! the block that follows as that file. Set `KERPIN_UPDATE_DOCS` to write the actual output into the
//! page.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use kerpin_testkit::daemon::{Daemon, free_port};

use super::*;

/// The port that the manual uses. A test replaces it with a free port.
const PAGE_PORT: &str = "8080";
/// The home directory that the manual shows.
const PAGE_HOME: &str = "/home/you";

/// Runs `page`, which is a path from the root of the repository, with extra environment `variables`.
pub fn check_page(page: &str, variables: &[(String, String)]) {
    let path = repository().join(page);
    let saved = fs::read_to_string(&path).unwrap();
    let actual = Shell::new(variables).run_page(&saved);
    if std::env::var_os("KERPIN_UPDATE_DOCS").is_some() {
        return fs::write(path, actual).unwrap();
    }
    for (number, (saved, actual)) in (1..).zip(saved.lines().zip(actual.lines())) {
        assert_eq!(saved, actual, "{page}:{number}: set KERPIN_UPDATE_DOCS=1 to update the page");
    }
    assert_eq!(saved, actual);
}

/// A shell that keeps its directory and its exported variables from one command to the next.
struct Shell {
    servers: Vec<Daemon>,
    sandbox: Sandbox,
    port: u16,
}

impl Shell {
    /// Starts in a stand-in for a checkout of Kerpin, which contains only the demo.
    fn new(variables: &[(String, String)]) -> Self {
        // Hints quote a path that has a space, and the manual should show the usual case.
        let mut sandbox = Sandbox::with_name_prefix("kerpin-");
        demo().write(&sandbox.path("home/kerpin/testdata/demo"));
        sandbox.write("state.sh", "cd ~/kerpin\n");
        let programs = Path::new(KERPIN).parent().unwrap().display();
        sandbox.set("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()));
        // No page may depend on the public index.
        sandbox.set("SYSAND_DEFAULT_INDEX", dead_url());
        sandbox.set("GIT_PAGER", "cat");
        for role in ["AUTHOR", "COMMITTER"] {
            sandbox.set(&format!("GIT_{role}_NAME"), "Test");
            sandbox.set(&format!("GIT_{role}_EMAIL"), "test@example.org");
            sandbox.set(&format!("GIT_{role}_DATE"), "2026-01-01T00:00:00Z");
        }
        sandbox.variables.extend_from_slice(variables);
        Self { servers: Vec::new(), sandbox, port: free_port() }
    }

    /// Returns `page` with the actual output below each command.
    fn run_page(&mut self, page: &str) -> String {
        let mut actual = String::new();
        let mut file_to_save = None;
        let mut lines = page.lines();
        while let Some(line) = lines.next() {
            actual += &format!("{line}\n");
            if let Some(name) = line.strip_prefix("<!-- file: ") {
                file_to_save = name.strip_suffix(" -->");
            }
            if !line.starts_with("```") {
                continue;
            }
            let block: Vec<_> = lines.by_ref().take_while(|line| *line != "```").collect();
            let text = block.join("\n") + "\n";
            if let Some(name) = file_to_save.take() {
                self.save(name, &text);
            }
            actual += &if line == "```console" { self.run_block(&block) } else { text };
            actual += "```\n";
        }
        actual
    }

    fn run_block(&mut self, block: &[&str]) -> String {
        let mut actual = String::new();
        let mut lines = block.iter();
        while let Some(line) = lines.next() {
            let Some(start) = line.strip_prefix("$ ") else { continue };
            let mut command = start.to_owned();
            while command.ends_with('\\') {
                command += &format!("\n{}", lines.next().unwrap());
            }
            actual += &format!("$ {command}\n{}", self.run(&command));
        }
        actual
    }

    fn save(&mut self, name: &str, text: &str) {
        self.sandbox.write("block.txt", self.with_free_port(text));
        self.run(&format!("cp {} {name}", self.sandbox.path("block.txt").display()));
    }

    fn run(&mut self, line: &str) -> String {
        let line = self.with_free_port(line);
        if let Some(server) = line.strip_suffix(" &") {
            let mut command = self.command(&format!("exec {server}"));
            command.stdout(Stdio::null()).stderr(Stdio::null());
            self.servers.push(Daemon::on_port(self.port, &mut command));
            return String::new();
        }
        let state = self.state_file().display().to_string();
        let save_state = format!("export -p > {state}; echo \"cd '$PWD'\" >> {state}");
        let script = format!("{line}\ncode=$?; {save_state}; exit $code");
        let (code, output) = run_on_terminal(self.command(&script));
        let shows_failure =
            output.lines().any(|line| line.starts_with("error") || line.starts_with("CONFLICT"));
        assert_eq!(code != 0, shows_failure, "$ {line}\n{output}exit {code}");
        if line.starts_with("kerpin init ") {
            self.fix_creation_times();
        }
        self.as_on_page(&output)
    }

    /// Gives new projects a fixed creation time, so that their archives are the same in every run.
    fn fix_creation_times(&self) {
        for (name, bytes) in self.sandbox.tree("home").0 {
            let is_new = || serde_json::from_slice::<Value>(&bytes).unwrap()["index"] == json!({});
            if name.ends_with("/.meta.json") && is_new() {
                self.sandbox.edit_json(&format!("home/{name}"), |meta| {
                    meta["created"] = json!("2026-01-01T00:00:00Z");
                });
            }
        }
    }

    fn state_file(&self) -> PathBuf {
        self.sandbox.path("state.sh")
    }

    fn command(&self, script: &str) -> Command {
        let mut command = self.sandbox.program("sh", "home");
        command.arg("-c").arg(format!(". {}\n{script}", self.state_file().display()));
        command
    }

    fn with_free_port(&self, text: &str) -> String {
        text.replace(PAGE_PORT, &self.port.to_string())
    }

    /// Removes what differs between runs or machines, and shortens digests.
    fn as_on_page(&self, output: &str) -> String {
        let path = |name| self.sandbox.path(name).display().to_string();
        // Kerpin searches a configured default index for signatures, but not the public index, which
        // is the reader's default.
        let lines = output.split_inclusive('\n');
        let output: String =
            lines.filter(|line| !line.contains(&format!("{}/", dead_url()))).collect();
        let output = output
            .replace(&path(user_config_directory()), &format!("{PAGE_HOME}/.config"))
            .replace(&path("home"), PAGE_HOME)
            .replace(&format!("127.0.0.1:{}", self.port), &format!("127.0.0.1:{PAGE_PORT}"));
        let is_word_character = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let mut shown = String::new();
        let mut rest = output.as_str();
        while let Some(first) = rest.chars().next() {
            let word = rest.split(|c| !is_word_character(c)).next().unwrap();
            let (text, length) = if rest.starts_with("SHA256:") {
                // A key's fingerprint has 43 characters.
                ("SHA256:…".to_owned(), "SHA256:".len() + 43)
            } else if word.starts_with("kerpin_") {
                ("kerpin_…".to_owned(), word.len())
            } else if word.len() >= 32 && word.chars().all(|c| c.is_ascii_hexdigit()) {
                (format!("{}…", &word[..8]), word.len())
            } else {
                let length = word.len().max(first.len_utf8());
                (rest[..length].to_owned(), length)
            };
            shown += &text;
            rest = &rest[length..];
        }
        shown
    }
}
