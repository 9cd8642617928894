//! A client with one cookie that follows no redirect. Like a balancer, it sends each request to the next broker.

use std::cell::Cell;

use hallpass_tests::{Broker, Reply};
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::{Method, redirect};

pub(crate) struct Visitor<'a> {
    brokers: &'a [Broker],
    turn: Cell<usize>,
    client: Client,
    /// As `name=value`.
    pub cookie: String,
    pub token: String,
}

pub(crate) fn html(reply: &Reply) -> &str {
    reply.body.as_str().unwrap()
}

/// Each piece of the text that stands between the two marks.
pub(crate) fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}

fn cookie_of(reply: &Reply) -> String {
    reply.header("set-cookie").unwrap().split(';').next().unwrap().into()
}

fn token_of(reply: &Reply) -> String {
    between(html(reply), r#"name="csrf" value=""#, "\"")[0].into()
}

impl<'a> Visitor<'a> {
    /// Has fetched the sign-in form.
    pub(super) fn guest(brokers: &'a [Broker]) -> Self {
        let client = Client::builder().tls_certs_only([]).no_proxy().timeout(None).redirect(redirect::Policy::none());
        let (turn, cookie, token) = Default::default();
        let guest = Self { brokers, turn, client: client.build().unwrap(), cookie, token };
        let form = guest.get("sign-in");
        Self { cookie: cookie_of(&form), token: token_of(&form), ..guest }
    }

    pub(crate) fn signed_in(brokers: &'a [Broker], key: &str) -> Self {
        let mut visitor = Self::guest(brokers);
        visitor.cookie = cookie_of(&visitor.post("sign-in", &[("key", key)]));
        visitor.token = token_of(&visitor.get("no-such-page"));
        visitor
    }

    pub(super) fn request(&self, method: Method, page: &str) -> RequestBuilder {
        let broker = &self.brokers[self.turn.replace(self.turn.get() + 1) % self.brokers.len()];
        self.client.request(method, format!("{}/console/{page}", broker.url())).header("cookie", &self.cookie)
    }

    pub(crate) fn get(&self, page: &str) -> Reply {
        Reply::to(self.request(Method::GET, page))
    }

    #[track_caller]
    pub(crate) fn read(&self, page: &str) -> String {
        self.get(page).ok().as_str().unwrap().into()
    }

    pub(super) fn form(&self, page: &str, fields: &[(&str, &str)]) -> RequestBuilder {
        self.request(Method::POST, page).form(&[&[("csrf", &*self.token)], fields].concat())
    }

    pub(crate) fn post(&self, page: &str, fields: &[(&str, &str)]) -> Reply {
        Reply::to(self.form(page, fields))
    }

    pub(super) fn is_signed_in(&self) -> bool {
        let answers: Vec<_> = self.brokers.iter().map(|_| self.get("no-such-page").status).collect();
        assert!(answers.iter().all(|status| *status == answers[0] && [303, 404].contains(status)), "{answers:?}");
        answers[0] == 404
    }
}
