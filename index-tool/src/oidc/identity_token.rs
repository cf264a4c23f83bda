//! Verifies the signed tokens (JWTs) with which an issuer identifies a person or a CI job.

use jiff::Timestamp;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation};
use kerpin_core::Digest;

use super::claims::Claims;
use super::config::IssuerSettings;
use super::error::SignInError;
use crate::tokens::UsedToken;

/// How far the clocks of the issuer and the server may differ.
const CLOCK_SKEW_SECONDS: u32 = 60;
/// Only public-key algorithms are accepted. With `HS256`, the public key could be used to sign.
const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
    [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA]
};

/// A token whose signature has not been checked yet.
pub(super) struct IdentityToken<'a> {
    text: &'a str,
    header: Header,
    claimed_issuer: String,
}

fn invalid(problem: &str) -> SignInError {
    SignInError::Refused(format!("the identity token {problem}"))
}

impl<'a> IdentityToken<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self, SignInError> {
        let Ok(claims) = jsonwebtoken::dangerous::insecure_decode_claims::<Claims>(text) else {
            return Err(SignInError::Malformed("the identity token is not a JWT".to_owned()));
        };
        let header =
            jsonwebtoken::decode_header(text).ok().filter(|it| ALGORITHMS.contains(&it.alg));
        let header =
            header.ok_or_else(|| invalid("is not signed with an RSA, ECDSA or EdDSA algorithm"))?;
        Ok(Self { text, header, claimed_issuer: claims.text("iss").unwrap_or_default().to_owned() })
    }

    /// Returns the issuer that the token names. This only selects the keys to verify the token with.
    pub(super) fn claimed_issuer(&self) -> &str {
        &self.claimed_issuer
    }

    /// Whether the token may have been signed with `key`.
    pub(super) fn names_key(&self, key: &Jwk) -> bool {
        key.common.public_key_use != Some(PublicKeyUse::Encryption)
            && (self.header.kid.is_none() || self.header.kid == key.common.key_id)
    }

    /// Checks the signature, the issuer, the audience and the times, and returns the claims.
    pub(super) fn verify(
        &self,
        keys: &[Jwk],
        issuer: &IssuerSettings,
    ) -> Result<Claims, SignInError> {
        let mut validation = Validation::new(self.header.alg);
        validation.set_issuer(&[&issuer.url]);
        validation.set_audience(&[&issuer.audience]);
        validation.set_required_spec_claims(&["iss", "aud", "sub", "exp"]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW_SECONDS.into();
        for key in keys.iter().filter(|key| self.names_key(key)) {
            let decoded = DecodingKey::from_jwk(key)
                .and_then(|key| jsonwebtoken::decode::<Claims>(self.text, &key, &validation));
            let problem = match decoded.map_err(jsonwebtoken::errors::Error::into_kind) {
                Ok(token) => return Ok(token.claims),
                Err(ErrorKind::ExpiredSignature) => "has expired".to_owned(),
                Err(ErrorKind::ImmatureSignature) => "is not valid yet".to_owned(),
                Err(ErrorKind::InvalidIssuer) => {
                    format!("does not have the issuer `{}`", issuer.url)
                }
                Err(ErrorKind::InvalidAudience) => {
                    format!("does not have the audience `{}`", issuer.audience)
                }
                Err(
                    ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name),
                ) => {
                    format!("has no valid `{name}` claim")
                }
                Err(_) => continue,
            };
            return Err(invalid(&problem));
        }
        Err(invalid(&format!("is not signed with a current key of `{}`", issuer.url)))
    }

    /// Returns the record that prevents a second use of this token, which has the verified `claims`.
    pub(super) fn as_used(&self, claims: &Claims) -> UsedToken {
        // The signature is left out, because anyone can turn an ECDSA signature into another valid one.
        let signed_part = self.text.rsplit_once('.').map_or(self.text, |(signed, _)| signed);
        let expiry = claims.get("exp").and_then(serde_json::Value::as_f64).unwrap_or(f64::MAX);
        // The second margin allows for different clocks among the index's servers.
        let last_second = (expiry as i64).saturating_add(2 * i64::from(CLOCK_SKEW_SECONDS));
        let expires_at = Timestamp::from_second(last_second).unwrap_or(Timestamp::MAX);
        UsedToken { digest: Digest::of(signed_part), expires_at }
    }
}
