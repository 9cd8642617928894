//! Notices by e-mail. Each person gets a message of their own, and so learns of no other.

use std::time::Instant;

use askama::Template;
use hallpass_broker::SendOutcome;
use hallpass_metadata::{EmailChannel, SmtpSecurity};
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};

use super::message::Message;
use super::{SEND_TIMEOUT, failed};
use crate::http::outbound::FetchError;

/// The statuses of RFC 3463 and 7505 by which a server says that it will never take mail for this recipient. A bare 550
/// may as well be about the sender, and be mended.
const UNKNOWN_RECIPIENT: [&str; 6] = ["5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10", "5.2.1"];

fn is_recipient_unknown(error: &lettre::transport::smtp::Error) -> bool {
    error.to_string().split_whitespace().any(|word| UNKNOWN_RECIPIENT.contains(&word))
}

#[derive(Template)]
#[template(path = "notice.html")]
struct Html<'a> {
    message: &'a Message,
}

pub(super) struct Mailer<'a> {
    pub settings: &'a EmailChannel,
    from: Mailbox,
    transport: AsyncSmtpTransport<Tokio1Executor>,
}

/// It reads the system's certificates from disk.
fn tls_parameters(settings: &EmailChannel) -> Result<TlsParameters, FetchError> {
    let mut parameters = TlsParameters::builder(settings.host.clone());
    if let Some(path) = &settings.ca_file {
        let unreadable = |cause: &dyn std::fmt::Display| format!("cannot use {}: {cause}", path.display());
        let pem = std::fs::read(path).map_err(|cause| unreadable(&cause))?;
        parameters = parameters.add_root_certificate(Certificate::from_pem(&pem).map_err(|cause| unreadable(&cause))?);
    }
    Ok(parameters.build_rustls()?)
}

impl<'a> Mailer<'a> {
    pub(super) async fn new(settings: &'a EmailChannel, password: Option<String>) -> Result<Self, String> {
        let from = settings.from.parse().map_err(|cause| format!("`from` is no sender: {cause}"))?;
        let own = settings.clone();
        let parameters = async {
            let built = tokio::task::spawn_blocking(move || tls_parameters(&own)).await;
            built.map_err(|cause| cause.to_string())?.map_err(|cause| cause.to_string())
        };
        let (port, tls) = match settings.security {
            SmtpSecurity::None => (25, Tls::None),
            SmtpSecurity::Tls => (465, Tls::Wrapper(parameters.await?)),
            _ => (587, Tls::Required(parameters.await?)),
        };
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&settings.host)
            .port(settings.port.unwrap_or(port))
            .tls(tls);
        if let Some((username, password)) = settings.username.clone().zip(password) {
            transport = transport.credentials(Credentials::new(username, password));
        }
        Ok(Self { settings, from, transport: transport.build() })
    }

    fn compose(&self, message: &Message, to: &str) -> Result<lettre::Message, FetchError> {
        // One bare address. A list or a name in an attribute could add recipients.
        let address: Address = to.trim().parse()?;
        let automatic = HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
        let builder = lettre::Message::builder().from(self.from.clone()).to(address.into()).raw_header(automatic);
        // The same on a retry, so that a mailbox can drop the second copy.
        let builder = builder.message_id(Some(format!("<{}@{}>", message.id, self.from.email.domain())));
        let body = MultiPart::alternative_plain_html(message.text(), Html { message }.render()?);
        Ok(builder.subject(&message.subject).multipart(body)?)
    }

    /// One recipient's trouble keeps nobody else from being told.
    pub(super) async fn send(
        &self,
        message: &Message,
        to: &[String],
        told: &mut Vec<String>,
        deadline: Instant,
    ) -> SendOutcome {
        let (mut refusal, mut delay) = (None, None);
        for address in to {
            if told.contains(address) {
                continue;
            }
            if Instant::now() > deadline {
                return SendOutcome::Unfinished;
            }
            let not_taken = |cause: &dyn std::fmt::Display| format!("{address:?} was not taken: {cause}");
            let email = match self.compose(message, address) {
                Ok(email) => email,
                Err(cause) => {
                    refusal = Some(not_taken(&cause));
                    continue;
                }
            };
            match tokio::time::timeout(SEND_TIMEOUT, self.transport.send(email)).await {
                Ok(Ok(_)) => told.push(address.clone()),
                Ok(Err(error)) if error.is_client() && !address.is_ascii() => refusal = Some(not_taken(&error)),
                Ok(Err(error)) => match error.status().map(u16::from) {
                    Some(550..) if is_recipient_unknown(&error) => refusal = Some(not_taken(&error)),
                    Some(450..=452 | 550..=553) => delay = Some(not_taken(&error)),
                    _ => return failed(error),
                },
                Err(_) => return failed("the server gave no answer in time"),
            }
        }
        delay.map(failed).or(refusal.map(SendOutcome::Refused)).unwrap_or(SendOutcome::Sent)
    }
}
