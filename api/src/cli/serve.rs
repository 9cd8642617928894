//! `hallpass serve`.

use std::io::IsTerminal;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::http::header::HeaderName;
use clap::{Args, ValueEnum};
use hallpass_broker::{Broker, BrokerSettings, SigningAlgorithm};
use hallpass_metadata::{LoginProvider, Period, TypeName};
use serde_json::json;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use super::Failure;
use super::store_options::StoreOptions;
use crate::http::{self, Backend, DecisionLog, Logins, ServerSettings, StopSignals};

/// How long a load or other work that is called off gets to end. After that it is left as in a crash, which is safe too.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, ValueEnum)]
#[value(rename_all = "UPPER")]
enum Algorithm {
    Es256,
    Rs256,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Args)]
pub(super) struct Options {
    /// The address to listen on
    #[arg(long, env = "HALLPASS_LISTEN", default_value = "127.0.0.1:7400", value_name = "ADDRESS")]
    listen: String,
    /// The URL at which others reach the broker; it is the issuer of tokens [default: from --listen]
    #[arg(long, env = "HALLPASS_PUBLIC_URL", value_name = "URL", value_parser = public_url, hide_env_values = true)]
    public_url: Option<String>,
    /// Threads that serve requests [default: one for each core]
    #[arg(long, env = "HALLPASS_WORKERS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=512))]
    workers: Option<u16>,
    /// How the log on standard error is written; HALLPASS_LOG sets its level
    #[arg(long, env = "HALLPASS_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: LogFormat,
    /// How long a token lasts
    #[arg(long, env = "HALLPASS_TOKEN_TTL", default_value = "5m", value_name = "DURATION")]
    token_ttl: Period,
    /// How tokens are signed
    #[arg(long, env = "HALLPASS_TOKEN_ALGORITHM", default_value = "ES256", ignore_case = true, value_name = "NAME")]
    token_algorithm: Algorithm,
    /// How long closed and expired tickets are kept
    #[arg(long, env = "HALLPASS_TICKET_RETENTION", default_value = "30d", value_name = "DURATION")]
    ticket_retention: Period,
    /// How long audit events are kept
    #[arg(long, env = "HALLPASS_AUDIT_RETENTION", default_value = "400d", value_name = "DURATION")]
    audit_retention: Period,
    /// Let an --audit-retention that is shorter than the store's erase events at once, and not after a day
    #[arg(long, env = "HALLPASS_SHORTEN_AUDIT_RETENTION")]
    shorten_audit_retention: bool,
    /// How long the log that brokers follow is kept
    #[arg(long, env = "HALLPASS_LOG_RETENTION", default_value = "5m", value_name = "DURATION")]
    log_retention: Period,
    /// Append every decision to this file as JSON Lines; - for standard output
    #[arg(long, env = "HALLPASS_DECISION_LOG", value_name = "FILE")]
    decision_log: Option<PathBuf>,
    /// Do not count what tickets and roles are used for
    #[arg(long, env = "HALLPASS_NO_USAGE")]
    no_usage: bool,
    /// The header whose last entry is the client's address, for `context.ip`; your gateway must set it
    #[arg(long, env = "HALLPASS_CLIENT_IP_HEADER", value_name = "NAME")]
    client_ip_header: Option<HeaderName>,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "HALLPASS_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of the certificate
    #[arg(long, env = "HALLPASS_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    #[command(flatten)]
    store: StoreOptions,
    #[command(flatten)]
    login: LoginOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Users' own logins")]
struct LoginOptions {
    /// Accept JWTs with this `iss`
    #[arg(long, env = "HALLPASS_IDP_ISSUER", requires_all = ["idp_audience", "idp_jwks"], value_name = "ISSUER")]
    idp_issuer: Option<String>,
    /// The `aud` that they must have
    #[arg(long, env = "HALLPASS_IDP_AUDIENCE", requires = "idp_issuer", value_name = "AUDIENCE")]
    idp_audience: Option<String>,
    /// The provider's key set
    #[arg(long, env = "HALLPASS_IDP_JWKS", requires = "idp_issuer", value_name = "URL|FILE", hide_env_values = true)]
    idp_jwks: Option<String>,
    /// The claim that holds the subject's id
    #[arg(long, env = "HALLPASS_IDP_SUBJECT_CLAIM", default_value = "sub", value_name = "CLAIM")]
    idp_subject_claim: String,
    /// The subject's type
    #[arg(long, env = "HALLPASS_IDP_SUBJECT_TYPE", default_value = "user", value_name = "TYPE")]
    idp_subject_type: TypeName,
}

impl LoginOptions {
    fn provider(self) -> Result<Option<LoginProvider>, serde_json::Error> {
        let Self { idp_issuer, idp_audience, idp_jwks, idp_subject_claim, idp_subject_type } = self;
        let subject = json!({"claim": idp_subject_claim, "type": idp_subject_type});
        let written =
            |issuer| json!({"issuer": issuer, "audiences": [idp_audience], "jwks": idp_jwks, "subject": subject});
        idp_issuer.map(written).map(serde_json::from_value).transpose()
    }
}

fn public_url(text: &str) -> Result<String, String> {
    const MAX_BYTES: usize = 200;
    let url = url::Url::parse(text).map_err(|error| error.to_string())?;
    let has_login = !url.username().is_empty() || url.password().is_some();
    let is_plain = url.query().is_none() && url.fragment().is_none() && !has_login;
    if !["http", "https"].contains(&url.scheme()) || !is_plain || url.as_str().len() > MAX_BYTES {
        return Err(format!(
            "expected an http or https URL of up to {MAX_BYTES} bytes without a user, password, query or fragment"
        ));
    }
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

/// The runtime of the broker's background work. Requests are served on threads of their own.
pub(super) fn runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
}

pub(super) fn bind(address: &str) -> Result<TcpListener, String> {
    TcpListener::bind(address).map_err(|error| format!("cannot listen on {address}: {error}"))
}

fn start_logging(format: LogFormat) {
    let mut filter = EnvFilter::try_from_env("HALLPASS_LOG").unwrap_or_else(|_| EnvFilter::new("warn,hallpass=info"));
    // Scripts take the word "listening" to mean ready, and actix would say it before the store has loaded.
    if filter.max_level_hint() >= Some(LevelFilter::INFO)
        && let Ok(quiet) = "actix_server::server=warn".parse()
    {
        filter = filter.add_directive(quiet);
    }
    let logger =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match format {
        LogFormat::Text => logger.with_target(false).with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
}

pub(super) fn run(options: Options) -> Result<ExitCode, Failure> {
    let runtime = runtime()?;
    let signals = runtime.block_on(async { StopSignals::listen() })?;
    start_logging(options.log_format);
    // Binding comes before the settings: with port 0, the address is not known before, and it is the default issuer of tokens.
    let listener = bind(&options.listen)?;
    let address = listener.local_addr()?;
    let tls = options.tls_cert.zip(options.tls_key).map(|(chain, key)| http::tls::load(&chain, &key)).transpose()?;
    let scheme = if tls.is_some() { "https" } else { "http" };
    let mut server = ServerSettings::new(options.public_url.unwrap_or_else(|| format!("{scheme}://{address}")));
    (server.workers, server.tls) = (options.workers.map(usize::from), tls);
    server.client_ip_header = options.client_ip_header;
    let open_log = |path: PathBuf| {
        DecisionLog::open(&path).map_err(|cause| format!("cannot write to {}: {cause}", path.display()))
    };
    let decision_log = options.decision_log.map(open_log).transpose()?;
    server.decision_log.clone_from(&decision_log);

    let mut settings = options.store.settings();
    // There is no flag for the key, since other users can see a process's arguments.
    settings.admin_key = std::env::var_os("HALLPASS_ADMIN_KEY").map(|key| key.to_string_lossy().into_owned());
    settings.admin_key.take_if(|key| key.is_empty());
    settings.issuer.clone_from(&server.public_url);
    settings.algorithm = match options.token_algorithm {
        Algorithm::Es256 => SigningAlgorithm::Es256,
        Algorithm::Rs256 => SigningAlgorithm::Rs256,
    };
    (settings.token_ttl, settings.log_retention) = (options.token_ttl, options.log_retention);
    (settings.ticket_retention, settings.audit_retention) = (options.ticket_retention, options.audit_retention);
    settings.shortens_audit_retention = options.shorten_audit_retention;
    settings.counts_uses = !options.no_usage;

    let (server, backend) = runtime.block_on(async { http::start(listener, server, signals) })?;
    let provider = options.login.provider()?;
    let load = async move {
        let opened = open(settings, provider).await?;
        let broker = opened.broker.clone();
        backend.send(opened);
        tracing::info!("listening on {scheme}://{address}");
        Ok(Some(broker))
    };
    let outcome = serve_while_loading(runtime, server, load);
    // Only now has the last request been answered, and its decision queued.
    decision_log.iter().for_each(DecisionLog::close);
    outcome.map(|()| ExitCode::SUCCESS)
}

/// Runs the server until a signal stops it, or `load` fails.
fn serve_while_loading(
    runtime: Runtime,
    mut server: Server,
    load: impl Future<Output = Result<Option<Broker>, Failure>> + Send + 'static,
) -> Result<(), Failure> {
    let ((cancel, cancelled), background) = (oneshot::channel::<()>(), runtime.handle().clone());
    // On a thread of its own, since it can compute for a long time without a pause.
    let mut loading = runtime.spawn_blocking(move || {
        background.block_on(async {
            tokio::select! {
                loaded = load => loaded,
                _ = cancelled => Ok(None),
            }
        })
    });
    let outcome = runtime.block_on(async {
        tokio::select! {
            loaded = &mut loading => {
                let broker = loaded??;
                (&mut server).await?;
                save_usage(broker).await;
            }
            served = &mut server => {
                drop(cancel);
                let _ = tokio::time::timeout(CANCEL_TIMEOUT, &mut loading).await;
                served?;
            }
        }
        Ok(())
    });
    // It may hold the last handle on the broker, which must go before its runtime.
    drop(server);
    match loading.is_finished() {
        true => runtime.shutdown_timeout(CANCEL_TIMEOUT),
        // Shutting the runtime down would make the load panic at its next timer.
        false => std::mem::forget(runtime),
    }
    outcome
}

/// The last seconds' counts are still in memory.
async fn save_usage(broker: Option<Broker>) {
    let Some(broker) = broker else { return };
    if !matches!(tokio::time::timeout(CANCEL_TIMEOUT, broker.flush_usage()).await, Ok(Ok(()))) {
        tracing::warn!("the last counts of uses could not be stored");
    }
}

pub(super) async fn open(settings: BrokerSettings, provider: Option<LoginProvider>) -> Result<Backend, Failure> {
    let logins = Arc::new(Logins::new(provider).await?);
    let (broker, mut sender) = (Broker::open(settings).await?, tokio::task::JoinSet::new());
    sender.spawn(crate::notify::run(broker.clone()));
    Ok(Backend { broker, logins, _sender: Arc::new(sender) })
}
