//! The demo's identity provider, which signs anyone in as any of its made-up people.
//!
//! It is a server of its own that the demo's policy names. The broker has no such way in.

use std::net::TcpListener;

use actix_web::dev::Server;
use actix_web::{App, HttpResponse, HttpServer, web};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use crate::cli::Failure;
use crate::http::SitePage;

const CLIENT: &str = "hallpass";
const API: &str = "demo-api";
const TOKEN_SECONDS: i64 = 900;

#[derive(Clone)]
pub(super) struct DemoProvider {
    issuer: String,
    sites: Vec<String>,
    /// Each id with a name.
    people: Vec<(String, String)>,
    key: EncodingKey,
}

#[derive(Deserialize)]
struct Authorization {
    redirect_uri: String,
    state: String,
    nonce: String,
}

#[derive(Deserialize)]
struct Exchange {
    code: String,
}

impl DemoProvider {
    pub(super) fn new(
        listener: &TcpListener,
        sites: Vec<String>,
        people: Vec<(String, String)>,
    ) -> Result<Self, Failure> {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).and_then(|pair| pair.to_pkcs8v1());
        let key = EncodingKey::from_ec_der(pair.map_err(|_| "cannot make a signing key")?.as_ref());
        Ok(Self { issuer: format!("http://{}", listener.local_addr()?), sites, people, key })
    }

    /// Its entry in a policy's `logins`.
    pub(super) fn login(&self) -> Value {
        json!({"issuer": self.issuer, "audiences": [API], "client": {"id": CLIENT, "sites": self.sites}})
    }

    pub(super) fn start(self, listener: TcpListener) -> Result<Server, Failure> {
        let (issuer, keys) = (&self.issuer, json!({"keys": [Jwk::from_encoding_key(&self.key, Algorithm::ES256)?]}));
        let discovery = json!({
            "issuer": issuer, "jwks_uri": format!("{issuer}/keys"),
            "authorization_endpoint": format!("{issuer}/authorize"), "token_endpoint": format!("{issuer}/token"),
        });
        let provider = web::Data::new(self);
        let server = HttpServer::new(move || {
            let fixed = |document: Value| web::get().to(move || std::future::ready(web::Json(document.clone())));
            App::new()
                .app_data(provider.clone())
                .route("/.well-known/openid-configuration", fixed(discovery.clone()))
                .route("/keys", fixed(keys.clone()))
                .route("/authorize", web::get().to(offer_people))
                .route("/token", web::post().to(exchange))
        });
        Ok(server.workers(1).disable_signals().listen(listener)?.run())
    }

    fn sign(&self, person: &str, mut claims: Value) -> Result<String, Failure> {
        let now = jiff::Timestamp::now().as_second();
        (claims["iss"], claims["sub"]) = (json!(self.issuer), json!(person));
        (claims["iat"], claims["exp"]) = (json!(now), json!(now + TOKEN_SECONDS));
        Ok(jsonwebtoken::encode(&Header::new(Algorithm::ES256), &claims, &self.key)?)
    }

    /// A bearer token for the API.
    pub(super) fn login_of(&self, person: &str) -> Result<String, Failure> {
        self.sign(person, json!({"aud": API}))
    }

    /// The code is the ID token itself, so nothing has to be remembered.
    fn link(&self, request: &Authorization, person: &str) -> Option<String> {
        let token = self.sign(person, json!({"aud": CLIENT, "nonce": request.nonce})).ok()?;
        Url::parse_with_params(&request.redirect_uri, [("code", &token), ("state", &request.state)])
            .ok()
            .map(Into::into)
    }
}

async fn offer_people(provider: web::Data<DemoProvider>, request: web::Query<Authorization>) -> HttpResponse {
    if !provider.sites.iter().any(|site| request.redirect_uri == format!("{site}/_hallpass/callback/demo")) {
        return HttpResponse::BadRequest().finish();
    }
    let links =
        provider.people.iter().filter_map(|(id, name)| Some((name.clone(), provider.link(&request, id)?))).collect();
    let page = SitePage::new("Sign in to the demo", "These people are made up. Choose one to sign in as.");
    SitePage { links, ..page }.into_response(HttpResponse::Ok())
}

async fn exchange(form: web::Form<Exchange>) -> HttpResponse {
    HttpResponse::Ok().json(json!({"access_token": "unused", "token_type": "Bearer", "id_token": form.code}))
}
