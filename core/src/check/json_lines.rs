//! The lines on which the strings of a JSON file stand.

use std::collections::HashMap;

use jsonc_parser::Scanner;
use jsonc_parser::tokens::Token;

use crate::fs::Text;

#[derive(Default)]
pub(super) struct JsonLines(HashMap<String, usize>);

impl JsonLines {
    pub(super) fn of(text: &Text) -> Self {
        let text = text.as_str();
        let mut scanner = Scanner::new(text, &Default::default());
        let mut lines = HashMap::new();
        let (mut line, mut counted) = (1, 0);
        while let Ok(Some(token)) = scanner.scan() {
            line +=
                text.get(counted..scanner.token_start()).unwrap_or_default().matches('\n').count();
            counted = scanner.token_start();
            if let Token::String(string) = token {
                lines.entry(string.into_owned()).or_insert(line);
            }
        }
        Self(lines)
    }

    /// Of a key or a value; 1 if it is neither.
    pub(super) fn first(&self, string: &str) -> usize {
        self.0.get(string).copied().unwrap_or(1)
    }
}
