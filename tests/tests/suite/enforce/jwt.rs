//! Making and reading JWTs, sound and unsound.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use hallpass_tests::Broker;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey};
use serde_json::{Value, json};

pub(crate) fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

pub(crate) fn header(token: &str) -> Value {
    part(token, 0)
}

pub(crate) fn claims(token: &str) -> Value {
    part(token, 1)
}

fn part(token: &str, index: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// The object with these fields replaced. A null removes the field.
pub(crate) fn changed(object: &Value, changes: Value) -> Value {
    let mut fields = object.as_object().unwrap().clone();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    fields.into()
}

fn message(header: &Value, claims: &Value) -> String {
    [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".")
}

/// Signs with the algorithm that the header names.
fn sign(key: &EncodingKey, header: &Value, claims: &Value) -> String {
    let (message, algorithm) = (message(header, claims), header["alg"].as_str().unwrap().parse().unwrap());
    format!("{message}.{}", jsonwebtoken::crypto::sign(message.as_bytes(), key, algorithm).unwrap())
}

pub(crate) struct Key {
    private: EncodingKey,
    pub(crate) public: Value,
}

impl Key {
    pub(crate) fn generate(algorithm: Algorithm, id: &str) -> Self {
        let curve = |curve| BASE64_STANDARD.encode(EcdsaKeyPair::generate(curve).unwrap().to_pkcs8v1().unwrap());
        let pkcs8 = match algorithm {
            Algorithm::ES256 => curve(&ECDSA_P256_SHA256_FIXED_SIGNING),
            Algorithm::ES384 => curve(&ECDSA_P384_SHA384_FIXED_SIGNING),
            Algorithm::EdDSA => return Self::edwards(id),
            _ => BASE64_STANDARD
                .encode(rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap().as_der().unwrap().as_ref()),
        };
        Self::read(algorithm, id, &pkcs8)
    }

    fn edwards(id: &str) -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        let point = BASE64_URL_SAFE_NO_PAD.encode(pair.public_key());
        let public = json!({"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "kid": id, "x": point});
        Self { private: EncodingKey::from_ed_der(pair.to_pkcs8v1().unwrap().as_ref()), public }
    }

    /// The key with which a test's own broker has just signed `token`.
    pub(crate) fn behind(broker: &Broker, token: &str) -> Self {
        let saved = std::fs::read(broker.folder.path().join("data/signing-keys.json")).unwrap();
        let (saved, header) = (serde_json::from_slice::<Value>(&saved).unwrap(), header(token));
        let (algorithm, id) = (header["alg"].as_str().unwrap().parse().unwrap(), header["kid"].as_str().unwrap());
        Self::read(algorithm, id, saved["current"]["private_key"].as_str().unwrap())
    }

    fn read(algorithm: Algorithm, id: &str, pkcs8: &str) -> Self {
        let pem = format!("-----BEGIN PRIVATE KEY-----\n{pkcs8}\n-----END PRIVATE KEY-----\n").into_bytes();
        let private = EncodingKey::from_ec_pem(&pem).or_else(|_| EncodingKey::from_rsa_pem(&pem)).unwrap();
        let public = changed(&json!(Jwk::from_encoding_key(&private, algorithm).unwrap()), json!({"kid": id}));
        Self { private, public }
    }

    pub(crate) fn sign(&self, header: &Value, claims: &Value) -> String {
        sign(&self.private, header, claims)
    }

    /// Variants of a good token of this key, each with one flaw that every verifier must refuse.
    pub(crate) fn flawed(&self, token: &str) -> Vec<(&'static str, String)> {
        let (header, claims) = (header(token), claims(token));
        let with_claims = |changes| self.sign(&header, &changed(&claims, changes));
        let named = |algorithm: &str| changed(&header, json!({"alg": algorithm}));
        let is_rsa = self.public["kty"] == "RSA";
        let (own, other) = if is_rsa { ("RS256", "ES256") } else { ("ES256", "RS256") };
        let stranger = |name: &str| Self::generate(name.parse().unwrap(), "").sign(&named(name), &claims);
        let secret = EncodingKey::from_secret(self.public.to_string().as_bytes()).unwrap();
        let altered = message(&header, &changed(&claims, json!({"exp": now() + 99_999})));
        let mut flawed = vec![
            ("expired", with_claims(json!({"exp": now() - 120}))),
            ("unsigned", format!("{}.", message(&named("none"), &claims))),
            ("signature removed", format!("{}.", message(&header, &claims))),
            ("claims altered", format!("{altered}.{}", token.rsplit('.').next().unwrap())),
            ("public key as a shared secret", sign(&secret, &named("HS256"), &claims)),
            ("another key", stranger(own)),
            ("another kind of key", stranger(other)),
            ("wrong issuer", with_claims(json!({"iss": "https://other.example.com"}))),
            ("wrong audience", with_claims(json!({"aud": "other"}))),
            ("no audience", with_claims(json!({"aud": null}))),
        ];
        flawed.extend(is_rsa.then(|| ("another algorithm of the key", self.sign(&named("RS512"), &claims))));
        flawed
    }
}
