//! The listener's certificate.

use std::path::Path;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Reads a PEM certificate chain and its PEM private key.
pub(crate) fn load(certificate: &Path, key: &Path) -> Result<ServerConfig, String> {
    let unusable =
        |path: &Path, cause: &dyn std::fmt::Display| format!("cannot use {} for TLS: {cause}", path.display());
    let chain: Vec<_> = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|cause| unusable(certificate, &cause))?;
    if chain.is_empty() {
        return Err(unusable(certificate, &"it has no certificate"));
    }
    let private = PrivateKeyDer::from_pem_file(key).map_err(|cause| unusable(key, &cause))?;
    let builder = ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().map_err(|cause| cause.to_string())?;
    builder.with_no_client_auth().with_single_cert(chain, private).map_err(|cause| match cause {
        rustls::Error::InconsistentKeys(_) => unusable(certificate, &format_args!("{} is not its key", key.display())),
        _ => unusable(certificate, &cause),
    })
}
