//! The demo's web site: a few made-up pages, and in front of them what a gateway would do.
//!
//! Like Traefik or Caddy, it asks the broker about each request, and passes `/_hallpass/` on.

use std::net::TcpListener;

use actix_web::dev::Server;
use actix_web::http::StatusCode;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};

use crate::cli::Failure;
use crate::http::outbound::client_without_redirects;
use crate::http::{SitePage, work};

const DEALS: [&str; 3] = ["1001", "1002", "1003"];

pub(super) fn start(listener: TcpListener, broker_url: String) -> Result<Server, Failure> {
    let broker_url = web::Data::new(broker_url);
    let server = HttpServer::new(move || App::new().app_data(broker_url.clone()).default_service(web::to(answer)));
    Ok(server.workers(1).disable_signals().listen(listener)?.run())
}

async fn answer(broker_url: web::Data<String>, request: HttpRequest, body: web::Bytes) -> HttpResponse {
    through_gateway(&broker_url, &request, body).await.unwrap_or_else(|_| HttpResponse::BadGateway().finish())
}

async fn through_gateway(broker_url: &str, request: &HttpRequest, body: web::Bytes) -> Result<HttpResponse, Failure> {
    let (client, uri) = (client_without_redirects(broker_url)?, request.uri().to_string());
    let is_brokers_own = request.path().starts_with("/_hallpass/");
    let asked = match is_brokers_own {
        true => client.request(request.method().as_str().parse()?, format!("{broker_url}{uri}")).body(body),
        false => {
            let host = request.headers().get("host").map_or(&b""[..], |host| host.as_bytes());
            let check = client.get(format!("{broker_url}/v1/gateway/forwarded")).header("X-Forwarded-Host", host);
            check.header("X-Forwarded-Method", request.method().as_str()).header("X-Forwarded-Uri", uri)
        }
    };
    let is_passed_on =
        |name: &str| !name.starts_with("x-forwarded-") && !["content-length", "connection"].contains(&name);
    let headers = request.headers().iter().filter(|(name, _)| is_passed_on(name.as_str()));
    let answer =
        headers.fold(asked, |asked, (name, value)| asked.header(name.as_str(), value.as_bytes())).send().await?;
    if !is_brokers_own && answer.status().is_success() {
        let told = |name| answer.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        return Ok(page(request.path(), told("x-hallpass-subject"), told("x-hallpass-ticket"))
            .into_response(HttpResponse::Ok()));
    }
    let mut response = HttpResponse::build(StatusCode::from_u16(answer.status().as_u16())?);
    for (name, value) in answer.headers().iter().filter(|(name, _)| is_passed_on(name.as_str())) {
        response.append_header((name.as_str(), value.as_bytes()));
    }
    Ok(response.body(answer.bytes().await?))
}

fn page(path: &str, subject: &str, ticket: &str) -> SitePage {
    let deals = DEALS.map(|id| (format!("Deal {id}"), format!("/deals/{id}")));
    let facts = [("Page", path), ("Signed in as", subject), ("By ticket", ticket)];
    let page = match path {
        "/" => {
            SitePage::new("Liftwell's deals", "This company is made up. Open a deal, and ask for it if you are denied.")
        }
        _ => SitePage::new("You are in", "Hallpass has let this request through to the site."),
    };
    SitePage {
        facts: facts
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .map(|(label, text)| (label, text.into()))
            .collect(),
        links: deals.into_iter().chain([("My work".into(), work::HOME.into())]).collect(),
        offers_sign_out: true,
        ..page
    }
}
