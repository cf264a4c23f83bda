//! Stores tokens in the operating system's keyring. A keyring call may hang, so each call runs on
//! its own thread, with a timeout.

mod error;
#[cfg_attr(target_os = "macos", path = "macos.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(all(unix, not(target_os = "macos")), path = "secret_service.rs")]
mod platform;

use std::io::IsTerminal;
use std::time::Duration;

pub(crate) use self::error::KeyringError;
use self::error::Outcome;

/// Whether a command requires the token. This determines how long Kerpin waits for the keyring.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// The command may succeed without the token, so Kerpin does not prompt and waits only briefly.
    Optional,
    /// The command fails without the token. On a terminal, the keyring may prompt to be unlocked.
    Required,
}

pub(crate) fn read(index: &str, need: Need) -> Outcome<String> {
    let token = call(index, need, platform::read)?;
    String::from_utf8(token).map_err(|_| KeyringError::Failed("its entry is not text".to_owned()))
}

pub(crate) fn write(index: &str, token: &str) -> Outcome<()> {
    let token = token.as_bytes().to_vec();
    call(index, Need::Required, move |index, may_prompt| platform::write(index, &token, may_prompt))
}

pub(crate) fn delete(index: &str) -> Outcome<()> {
    match call(index, Need::Required, platform::delete) {
        Err(KeyringError::NoEntry) => Ok(()),
        outcome => outcome,
    }
}

fn call<T: Send + 'static>(
    index: &str,
    need: Need,
    work: impl FnOnce(&str, bool) -> Outcome<T> + Send + 'static,
) -> Outcome<T> {
    let may_prompt = need == Need::Required && std::io::stderr().is_terminal();
    let deadline = match need {
        Need::Optional => Duration::from_millis(250),
        Need::Required if may_prompt => Duration::from_secs(60),
        Need::Required => Duration::from_secs(5),
    };
    let (sender, receiver) = std::sync::mpsc::channel();
    let index = index.to_owned();
    // This is not a runtime thread, because the runtime waits for its threads when it shuts down.
    std::thread::Builder::new()
        .spawn(move || drop(sender.send(work(&index, may_prompt))))
        .map_err(|cause| KeyringError::Failed(cause.to_string()))?;
    receiver.recv_timeout(deadline).unwrap_or(Err(KeyringError::TimedOut))
}
