//! The connection. A search gives all its entries or fails.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ldap3::adapters::PagedResults;
use ldap3::{LdapConn, LdapConnSettings, LdapError, LdapResult, Scope};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use url::Url;

use super::entry::Entry;

/// Within the limits that Active Directory and OpenLDAP have by default.
const PAGE_SIZE: i32 = 500;
const MAX_ENTRIES: usize = 1_000_000;

pub(crate) struct Server {
    url: Url,
    settings: LdapConnSettings,
    timeout: Duration,
}

fn trusting(ca_file: &Path) -> Result<rustls::ClientConfig, Box<dyn std::error::Error>> {
    let mut roots = rustls::RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(ca_file)? {
        roots.add(certificate?)?;
    }
    if roots.is_empty() {
        return Err("it has no certificate in PEM form".into());
    }
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    Ok(builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth())
}

impl Server {
    pub(crate) fn new(url: &Url, no_tls: bool, ca_file: Option<&Path>, timeout: Duration) -> Result<Self, String> {
        let is_plain = url.scheme() == "ldap";
        if !(is_plain || url.scheme() == "ldaps")
            || url.host_str().is_none_or(str::is_empty)
            || !url.username().is_empty()
        {
            return Err("the directory's URL is ldaps://HOST or ldap://HOST, with a port or without".into());
        }
        if no_tls && !is_plain {
            return Err("--no-tls needs an ldap:// URL".into());
        }
        let mut settings = LdapConnSettings::new().set_conn_timeout(timeout).set_starttls(is_plain && !no_tls);
        if let Some(path) = ca_file {
            settings =
                settings.set_config(Arc::new(trusting(path).map_err(|cause| format!("{}: {cause}", path.display()))?));
        }
        Ok(Self { url: url.clone(), settings, timeout })
    }
}

pub(crate) struct Directory {
    connection: LdapConn,
    timeout: Duration,
}

/// The library panics on some malformed answers, which must not end a sync that runs at an interval.
fn without_panic<T>(work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or(Err("its answer is malformed".into()))
}

impl Directory {
    /// `account` is a name with its password.
    pub(crate) fn connect(server: &Server, account: Option<(String, String)>) -> Result<Self, String> {
        let Server { url, settings, timeout } = server;
        let open = || LdapConn::from_url_with_settings(settings.clone(), url).map_err(|it| it.to_string());
        let tls = if settings.starttls() { " with StartTLS" } else { "" };
        let mut connection = without_panic(open).map_err(|cause| format!("cannot connect to {url}{tls}: {cause}"))?;
        if let Some((name, password)) = account {
            let bind = || {
                let answer = connection.with_timeout(*timeout).simple_bind(&name, &password);
                answer.and_then(LdapResult::success).map_err(|error| error.to_string())
            };
            without_panic(bind).map_err(|cause| format!("cannot bind as `{name}`: {cause}"))?;
        }
        Ok(Self { connection, timeout: *timeout })
    }

    pub(super) fn search(&mut self, base: &str, filter: &str, attributes: &[&str]) -> Result<Vec<Entry>, String> {
        let found = without_panic(|| {
            let mut entries = self.entries(base, Scope::Subtree, filter, attributes)?;
            for entry in &mut entries {
                entry.complete_ranges(|dn, attribute| {
                    let mut found = self.entries(dn, Scope::Base, "(objectClass=*)", &[attribute])?;
                    found.pop().ok_or_else(|| format!("`{dn}` went while it was read"))
                })?;
            }
            Ok(entries)
        });
        found.map_err(|cause| format!("the search for {filter} failed: {cause}"))
    }

    fn entries(&mut self, base: &str, scope: Scope, filter: &str, attributes: &[&str]) -> Result<Vec<Entry>, String> {
        let (describe, mut entries) = (|error: LdapError| error.to_string(), Vec::new());
        let connection = self.connection.with_timeout(self.timeout);
        let stream =
            connection.streaming_search_with(PagedResults::new(PAGE_SIZE), base, scope, filter, attributes.to_vec());
        let mut stream = stream.map_err(describe)?;
        while let Some(found) = stream.next().map_err(describe)? {
            // Active Directory refers to its other partitions in every search from the top.
            if !found.is_ref() && !found.is_intermediate() {
                entries.push(Entry::parse(found.0).ok_or("an entry is malformed")?);
            }
            if entries.len() > MAX_ENTRIES {
                return Err(format!("a search may give {MAX_ENTRIES} entries"));
            }
        }
        // Without this, a list that ended at the server's size limit would look whole.
        stream.result().success().map_err(describe)?;
        Ok(entries)
    }
}
