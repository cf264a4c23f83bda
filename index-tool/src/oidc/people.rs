//! Identifies a person, with the authorization code flow or the device flow of OAuth 2.0.

use kerpin_core::internal::auth::pkce_challenge;
use kerpin_core::{Error, ErrorKind};
use serde_json::{Value, json};
use url::Url;

use super::claims::Claims;
use super::error::SignInError;
use super::identity_token::IdentityToken;
use super::provider::{Discovery, Provider, quoted};
use crate::audit_log::without_email_domains;

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// What a caller presents after the person has signed in at the provider.
pub(crate) enum Grant<'a> {
    Code { code: &'a str, verifier: &'a str, redirect_uri: &'a str },
    Device { device_code: &'a str },
}

/// Returns the error for an OAuth error `code` and its `description`.
pub(crate) fn provider_error(code: &str, description: Option<&str>) -> SignInError {
    match code {
        "authorization_pending" => SignInError::Pending { must_slow_down: false },
        "slow_down" => SignInError::Pending { must_slow_down: true },
        "invalid_client" => SignInError::Refused(
            "the identity provider rejected the index's client; the index's maintainer must check \
             `client_id` and `KERPIN_OIDC_CLIENT_SECRET`"
                .to_owned(),
        ),
        _ => SignInError::Refused(format!(
            "the identity provider refused the sign-in with `{}`{}",
            quoted(code),
            description
                .map(|text| format!(": {}", quoted(&without_email_domains(text))))
                .unwrap_or_default()
        )),
    }
}

impl Provider {
    fn lacks(&self, what: &str) -> SignInError {
        let message = format!("`{}` provides no `{what}`", self.settings.url);
        SignInError::Provider(Error::new(ErrorKind::Network, message))
    }

    /// Returns the parameters that say which claims and which kind of sign-in the index needs.
    fn requested(&self) -> Vec<(&str, &str)> {
        let mut fields = vec![("scope", self.settings.scope.as_str())];
        fields.extend(self.settings.acr_values.as_deref().map(|values| ("acr_values", values)));
        fields
    }

    async fn request(
        &self,
        discovery: &Discovery,
        url: &str,
        fields: &[(&str, &str)],
    ) -> Result<Value, SignInError> {
        let _permit = self.permit()?;
        let body = self.post(discovery, url, fields).await.map_err(SignInError::Provider)?;
        match body["error"].as_str() {
            Some(code) => Err(provider_error(code, body["error_description"].as_str())),
            None => Ok(body),
        }
    }

    /// Returns the provider's sign-in page. The challenge is also the nonce, so the server needs
    /// to store nothing for a sign-in that has not finished.
    pub(super) async fn authorization_url(
        &self,
        redirect_uri: &str,
        state: &str,
        challenge: &str,
    ) -> Result<Url, SignInError> {
        let discovery = self.discovery(|_| true).await?;
        let url = discovery
            .authorization_endpoint
            .as_ref()
            .ok_or_else(|| self.lacks("authorization_endpoint"))?;
        let mut url = self.endpoint(url).map_err(SignInError::Provider)?;
        url.query_pairs_mut().extend_pairs(self.requested()).extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.settings.audience),
            ("redirect_uri", redirect_uri),
            ("state", state),
            ("nonce", challenge),
            ("code_challenge", challenge),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    /// Starts the device flow, and returns what the command needs to show and to poll.
    pub(super) async fn device_authorization(&self) -> Result<Value, SignInError> {
        let discovery = self.discovery(|_| true).await?;
        let Some(url) = &discovery.device_authorization_endpoint else {
            return Err(SignInError::Refused(
                "the identity provider does not support device codes".to_owned(),
            ));
        };
        let body = self.request(&discovery, url, &self.requested()).await?;
        // Google uses a name that the standard does not have.
        let page = body["verification_uri"].as_str().or(body["verification_url"].as_str());
        Ok(json!({
            "device_code": body["device_code"],
            "user_code": body["user_code"],
            "verification_uri": page.ok_or_else(|| self.lacks("verification_uri"))?,
            "expires_in": body["expires_in"],
            "interval": body["interval"],
        }))
    }

    /// Exchanges `grant` at the provider, and returns the person's verified claims.
    pub(super) async fn identify(&self, grant: Grant<'_>) -> Result<Claims, SignInError> {
        let discovery = self.discovery(|_| true).await?;
        let (fields, nonce) = match grant {
            Grant::Code { code, verifier, redirect_uri } => {
                let fields = vec![
                    ("grant_type", "authorization_code"),
                    ("code", code),
                    ("code_verifier", verifier),
                    ("redirect_uri", redirect_uri),
                ];
                (fields, Some(pkce_challenge(verifier)))
            }
            Grant::Device { device_code } => {
                (vec![("grant_type", DEVICE_GRANT), ("device_code", device_code)], None)
            }
        };
        let url = discovery.token_endpoint.as_ref().ok_or_else(|| self.lacks("token_endpoint"))?;
        let tokens = self.request(&discovery, url, &fields).await?;
        let id_token = tokens["id_token"].as_str().ok_or_else(|| self.lacks("id_token"))?;
        let mut claims = self.verify(&IdentityToken::parse(id_token)?).await?;
        if nonce.is_some_and(|nonce| claims.text("nonce") != Some(&nonce))
            || claims.text("azp").is_some_and(|client| client != self.settings.audience)
        {
            return Err(SignInError::Refused(
                "the identity token belongs to another sign-in".to_owned(),
            ));
        }
        // Many providers leave the groups and the email address out of the ID token.
        if let Some((url, access_token)) =
            discovery.userinfo_endpoint.as_ref().zip(tokens["access_token"].as_str())
        {
            match self.get(url, Some(access_token)).await {
                Ok(user_info) => {
                    claims.add_user_info(serde_json::from_value(user_info).unwrap_or_default())
                }
                // The ID token may be enough, and a missing claim can only take rights away.
                Err(error) => {
                    tracing::warn!("a sign-in uses only its ID token: {}", error.one_line())
                }
            }
        }
        Ok(claims)
    }
}
