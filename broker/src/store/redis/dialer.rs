//! Opens a connection to one server.

use std::path::Path;

use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo, RedisResult,
    TlsCertificates,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::fault::Fault;
use super::url::{Address, Login};
use crate::store::StoreError;

#[derive(Clone)]
pub(super) struct Dialer {
    tls: Option<TlsCertificates>,
    login: Login,
}

impl Dialer {
    pub(super) fn new(login: Login, tls: bool, ca_file: Option<&Path>) -> Result<Self, StoreError> {
        if !tls {
            return match ca_file {
                None => Ok(Self { tls: None, login }),
                Some(_) => Err(StoreError::Unusable("a Redis CA file needs a URL that starts with rediss".into())),
            };
        }
        // This fails only if the process has chosen its provider already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let root_cert = ca_file.map(read_certificates).transpose()?;
        Ok(Self { tls: Some(TlsCertificates { client_tls: None, root_cert }), login })
    }

    pub(super) fn with_login(&self, login: Login) -> Self {
        Self { tls: self.tls.clone(), login }
    }

    /// Neither this nor the connection has a time-out: callers have deadlines.
    pub(super) async fn dial(&self, address: &Address) -> Result<MultiplexedConnection, Fault> {
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        self.client(address)?.get_multiplexed_async_connection_with_config(&config).await.map_err(|error| {
            if error.is_io_error() {
                Fault::unavailable(format!("cannot reach Redis at {address}: {error}"))
            } else {
                error.into()
            }
        })
    }

    fn client(&self, Address { host, port }: &Address) -> RedisResult<Client> {
        let mut login = RedisConnectionInfo::default().set_db(self.login.database.into()).set_skip_set_lib_name();
        if let Some(username) = &self.login.username {
            login = login.set_username(username);
        }
        if let Some(password) = &self.login.password {
            login = login.set_password(password);
        }
        let info = (host.clone(), *port)
            .into_connection_info()?
            .set_redis_settings(login)
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let Some(certificates) = &self.tls else { return Client::open(info) };
        let address = ConnectionAddr::TcpTls { host: host.clone(), port: *port, insecure: false, tls_params: None };
        Client::build_with_tls(info.set_addr(address), certificates.clone())
    }
}

fn read_certificates(path: &Path) -> Result<Vec<u8>, StoreError> {
    let unusable = |reason: &str| StoreError::Unusable(format!("the Redis CA file {}: {reason}", path.display()));
    let pem = std::fs::read(path).map_err(|error| unusable(&error.to_string()))?;
    CertificateDer::from_pem_slice(&pem).map_err(|_| unusable("it holds no PEM certificate"))?;
    Ok(pem)
}
