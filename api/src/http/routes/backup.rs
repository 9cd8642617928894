//! Export and restore.

use actix_web::http::{Method, StatusCode, header};
use actix_web::web::{self, Bytes};
use actix_web::{HttpMessage, HttpResponse};
use futures_util::StreamExt;
use hallpass_broker::{Backup, ErrorKind, RestoreOptions, Scope};
use tokio::io::AsyncWriteExt;

use crate::http::endpoint::{Endpoint, HttpResult, Incoming, NoQuery, route};
use crate::http::off_thread;
use crate::http::problem::Problem;

const JSON_LINES: &str = "application/jsonl";
const MAX_BACKUP_BYTES: usize = 64 << 30;
const UPLOAD_IDLE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/export", "Download a backup of everything")
            .scopes(&[Scope::Admin])
            .with_handler(export)
            .returns_text(JSON_LINES),
        route(Method::POST, "/v1/restore", "Fill the store from a backup")
            .scopes(&[Scope::Admin])
            .with_handler(restore)
            .accepts::<RestoreOptions, ()>()
            .accepts_text(JSON_LINES)
            .returns::<Backup>(),
    ]
}

async fn export(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (call, NoQuery {}, ()) = incoming.authenticate_and_parse().await?;
    // The small channel makes the export wait for a slow client instead of piling up in memory.
    let (chunks, mut received) = tokio::sync::mpsc::channel(4);
    let (actor, fresh) = (call.actor().clone(), call.fresh);
    let exporting = actix_web::rt::spawn(off_thread::call(async move || {
        fresh.export_as(&actor, &chunks).await.inspect_err(|error| tracing::warn!("an export was cut short: {error}"))
    }));
    // The status is sent by then, so a failure breaks the connection. Otherwise `curl` would report success.
    let failure = futures_util::stream::once(exporting).filter_map(async |outcome| {
        (!matches!(outcome, Ok(Ok(())))).then(|| Err(std::io::Error::other("the export was cut short")))
    });
    let body = futures_util::stream::poll_fn(move |context| received.poll_recv(context));
    let body =
        body.filter(|chunk| std::future::ready(!chunk.is_empty())).map(|chunk| Ok(Bytes::from(chunk))).chain(failure);
    Ok(HttpResponse::Ok().content_type(JSON_LINES).insert_header((header::CACHE_CONTROL, "no-store")).streaming(body))
}

/// The backup is spooled to disk and checked whole before the store is touched.
async fn restore(mut incoming: Incoming) -> HttpResult<HttpResponse> {
    // The key is checked before any of the body is read, so that only an admin can fill the disk.
    incoming.authenticate().await?;
    let options: RestoreOptions = incoming.query()?;
    let too_large = || Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", "a backup may have 64 GiB");
    if incoming.request.get_header::<header::ContentLength>().is_some_and(|length| length.0 > MAX_BACKUP_BYTES) {
        return Err(too_large());
    }
    let spool_failed = |cause: std::io::Error| {
        Problem::from(ErrorKind::StoreUnavailable.because(format!("cannot spool a backup: {cause}")))
    };
    let spool = tempfile::NamedTempFile::new_in(incoming.worker.broker.data_dir()).map_err(spool_failed)?;
    let (mut file, mut size) = (tokio::fs::File::from_std(spool.reopen().map_err(spool_failed)?), 0);
    // A backup can be too large for any one deadline, so only silence is limited.
    let stalled = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "request_timeout", "the upload stalled");
    while let Some(chunk) = tokio::time::timeout(UPLOAD_IDLE_TIMEOUT, incoming.payload.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(Problem::invalid)?;
        size += chunk.len();
        if size > MAX_BACKUP_BYTES {
            return Err(too_large());
        }
        file.write_all(&chunk).await.map_err(spool_failed)?;
    }
    file.flush().await.map_err(spool_failed)?;
    // The upload can take hours, so the key is checked again.
    let (caller, broker, runtime) =
        (incoming.authenticate().await?, incoming.worker.broker.clone(), tokio::runtime::Handle::current());
    // On a thread of its own, where it also goes on if the client hangs up.
    let restored = web::block(move || {
        let backup = Backup::open(spool.path())?;
        runtime.block_on(broker.restore(caller.actor(), &backup, options)).map(|()| backup)
    });
    Ok(HttpResponse::Ok().json(restored.await.map_err(|cause| ErrorKind::StoreUnavailable.because(cause))??))
}
