//! Gets the token for `auth login`: from the user, or by signing in to the index.

use std::env;
use std::io::{self, IsTerminal};
use std::process::{Command, Stdio};

use clap::Args;
use kerpin_core::internal::auth::{DevicePrompt, SignIn};
use kerpin_core::internal::fs::{IoContext, Text, read_limited};
use kerpin_core::internal::limits;
use kerpin_core::{Error, ErrorKind, Progress, Result, Session};
use kerpin_terminal::Terminal;

#[derive(Debug, Args)]
#[group(multiple = false)]
pub(crate) struct LoginMethod {
    /// Sign in with a code that you enter in a browser on any device
    #[arg(long)]
    device_code: bool,
    /// Prompt for a token, even if the index offers sign-in
    #[arg(long)]
    with_token: bool,
    /// Read the token from standard input, instead of prompting for it
    #[arg(long)]
    token_stdin: bool,
}

impl LoginMethod {
    pub(super) async fn token(
        &self,
        session: &Session,
        index: &str,
        terminal: &Terminal,
    ) -> Result<String> {
        if self.with_token || self.token_stdin {
            return read_token(index, self.token_stdin);
        }
        let sign_in = SignIn::discover(session, Some(index)).await?;
        if let Some(sign_in) = sign_in.as_ref().filter(|_| !self.device_code)
            && let Some(token) = sign_in.as_job().await?
        {
            return Ok(token);
        }
        let Some(sign_in) = sign_in.filter(|it| it.is_for_people) else {
            if self.device_code {
                return Err(Error::input(format!("`{index}` has no sign-in for people"))
                    .hint("remove `--device-code`, and enter a token"));
            }
            return read_token(index, false);
        };
        if self.device_code {
            return with_device_code(&sign_in, sign_in.start_with_device_code().await?, terminal)
                .await;
        }
        // Nobody would complete the sign-in, and the job would wait for the time limit.
        if is_set("CI") && !io::stdin().is_terminal() {
            return Err(Error::new(
                ErrorKind::Unauthorized,
                "this CI job has no OIDC token that the index accepts",
            )
            .hint(SignIn::job_setup_hint())
            .hint("or add `--token-stdin`, and pipe a token to the command"));
        }
        if !has_browser() {
            match sign_in.start_with_device_code().await {
                Ok(prompt) => return with_device_code(&sign_in, prompt, terminal).await,
                // Many companies turn device codes off.
                Err(error) if *error.kind() == ErrorKind::Unauthorized => terminal.warning(&format!(
                    "a device code is not available: {}. To use the browser of another computer, \
                     forward the link's `port` with `ssh -L PORT:127.0.0.1:PORT`",
                    error.one_line()
                )),
                Err(error) => return Err(error),
            }
        }
        sign_in.with_browser(|url| open_browser(url.as_str(), terminal)).await
    }
}

async fn with_device_code(
    sign_in: &SignIn,
    prompt: DevicePrompt,
    terminal: &Terminal,
) -> Result<String> {
    terminal.print([format!(
        "To sign in, open {} and enter the code {}",
        prompt.url, prompt.user_code
    )])?;
    sign_in.finish_with_device_code(prompt).await
}

fn is_set(variable: &str) -> bool {
    env::var_os(variable).is_some_and(|value| !value.is_empty())
}

/// Whether the user can see a browser that runs on this computer.
fn has_browser() -> bool {
    let has_display =
        cfg!(any(windows, target_os = "macos")) || is_set("DISPLAY") || is_set("WAYLAND_DISPLAY");
    is_set("BROWSER") || (has_display && !is_set("SSH_CONNECTION"))
}

fn open_browser(url: &str, terminal: &Terminal) -> Result<()> {
    terminal.print([format!("To sign in, open this link in a browser on this computer: {url}")])?;
    let opened = match env::var("BROWSER") {
        Ok(browser) if !browser.is_empty() => {
            let mut command = Command::new(browser);
            command.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
            command.spawn().map(drop)
        }
        _ if has_browser() => open::that_detached(url),
        _ => Ok(()),
    };
    if let Err(cause) = opened {
        terminal.warning(&format!("could not start a browser: {cause}; open the link yourself"));
    }
    Ok(())
}

fn read_token(index: &str, from_stdin: bool) -> Result<String> {
    if from_stdin {
        // PowerShell pipes text with a byte-order mark.
        let bytes = read_limited(io::stdin(), limits::MANIFEST, "stdin".as_ref())?;
        return Ok(Text::decode(&bytes, "stdin")?.as_str().to_owned());
    }
    if !io::stdin().is_terminal() {
        return Err(Error::input("cannot prompt for the token, because there is no terminal")
            .hint("add `--token-stdin`, and pipe the token to the command"));
    }
    rpassword::prompt_password(format!("Token for {index}: "))
        .at("read from", "the terminal".as_ref())
}
