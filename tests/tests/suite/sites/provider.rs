//! A provider that says whatever a test wants, and a browser's steps towards it. A code is the ID token itself.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use hallpass_tests::Reply;
use jsonwebtoken::Algorithm::ES256;
use reqwest::Url;
use serde_json::{Value, json};

use crate::enforce::jwt::{Key, changed, now};
use crate::gateways::wire::Message;

pub(crate) struct Provider {
    pub issuer: String,
    pub key: Key,
    /// The discovery document and the key set in one.
    pub document: Arc<Mutex<Value>>,
}

fn query_of(url: &str) -> HashMap<String, String> {
    Url::parse(url).unwrap().query_pairs().into_owned().collect()
}

impl Provider {
    pub(crate) fn start() -> Self {
        let (listener, key) = (TcpListener::bind("127.0.0.1:0").unwrap(), Key::generate(ES256, "first"));
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        let document = Arc::new(Mutex::new(json!({
            "issuer": issuer, "jwks_uri": format!("{issuer}/keys"), "keys": [key.public],
            "authorization_endpoint": format!("{issuer}/authorize"), "token_endpoint": format!("{issuer}/token"),
        })));
        let served = Arc::clone(&document);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(request) = Message::read(&stream) else { continue };
                let body = match query_of(&format!("http://form/?{}", request.body)).get("code") {
                    Some(code) => {
                        json!({"access_token": "opaque", "token_type": "Bearer", "expires_in": "3599", "id_token": code}).to_string()
                    }
                    None => served.lock().unwrap().to_string(),
                };
                let head =
                    format!("Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close", body.len());
                let _ = write!(stream, "HTTP/1.1 200 OK\r\n{head}\r\n\r\n{body}").and_then(|()| stream.read(&mut [0]));
            }
        });
        Self { issuer, key, document }
    }

    /// One of Ana's, with two sets of changes to its claims.
    pub(crate) fn token(&self, first: Value, second: Value) -> String {
        let claims = json!({"iss": self.issuer, "aud": "hallpass", "sub": "a-100", "iat": now(), "exp": now() + 3_600});
        self.key.sign(&json!({"alg": "ES256", "kid": "first"}), &changed(&changed(&claims, first), second))
    }
}

/// The `name=value` of each cookie that is set, and not removed.
pub(crate) fn cookies_of(reply: &Reply) -> Vec<String> {
    let pairs =
        reply.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap().split(';').next().unwrap());
    pairs.filter(|pair| !pair.ends_with('=')).map(str::to_owned).collect()
}

/// A sign-in that has reached the provider.
pub(crate) struct Attempt {
    pub cookie: String,
    pub asked: HashMap<String, String>,
}

impl Attempt {
    #[track_caller]
    pub(crate) fn of(started: &Reply) -> Self {
        assert_eq!(started.status, 303, "{}", started.body);
        Self { cookie: cookies_of(started).remove(0), asked: query_of(started.header("location").unwrap()) }
    }

    pub(crate) fn id_token(&self, provider: &Provider, changes: Value) -> String {
        provider.token(json!({"nonce": self.asked["nonce"]}), changes)
    }

    /// The request with which the browser comes back.
    pub(crate) fn callback(&self, id_token: &str) -> String {
        format!(
            "GET {}?code={id_token}&state={}",
            Url::parse(&self.asked["redirect_uri"]).unwrap().path(),
            self.asked["state"]
        )
    }
}

/// Goes through the whole flow with `send`, and gives the session's cookie.
#[track_caller]
pub(crate) fn sign_in(provider: &Provider, changes: Value, send: impl Fn(&str, &[(&str, &str)]) -> Reply) -> String {
    let attempt = Attempt::of(&send("GET /_hallpass/sign-in?login=staff", &[]));
    let finished = send(&attempt.callback(&attempt.id_token(provider, changes)), &[("Cookie", &attempt.cookie)]);
    assert_eq!(finished.status, 303, "{}", finished.body);
    cookies_of(&finished).remove(0)
}
