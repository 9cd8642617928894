//! One OpenLDAP server.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::broker::Broker;
use crate::process::{Process, free_port};

const BASE: &str = "dc=example,dc=com";
const PASSWORD: &str = "a-directory-password-for-tests";

/// The few attributes of Active Directory that a sync reads, under the OID arc for examples.
const AD_SCHEMA: &str = "
attributetype (2.999.1 NAME 'objectGUID' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40)
attributetype (2.999.2 NAME 'objectSid' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40)
attributetype (2.999.3 NAME 'sAMAccountName' SUP name)
attributetype (2.999.4 NAME 'objectCategory' SUP name)
attributetype (2.999.5 NAME 'userAccountControl' EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27)
attributetype (2.999.6 NAME 'primaryGroupID' EQUALITY integerMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.27)
objectclass (2.999.7 NAME 'user' STRUCTURAL MUST cn
  MAY (objectGUID $ objectSid $ sAMAccountName $ objectCategory $ userAccountControl $ primaryGroupID))
objectclass (2.999.8 NAME 'group' STRUCTURAL MUST cn MAY (objectGUID $ objectSid $ sAMAccountName $ member))
";

/// A directory below `dc=example,dc=com`, with StartTLS and LDAPS. The account `reader` gets 500 entries unless it
/// pages, and `limited` gets three in any case.
pub struct Slapd {
    /// The server.
    pub process: Process,
    ports: [u16; 2],
    folder: TempDir,
}

impl Slapd {
    /// `entries` is LDIF, in which `$` stands for the base.
    pub fn start(entries: &str) -> Self {
        let (folder, ports) = (tempfile::tempdir().unwrap(), [free_port(), free_port()]);
        let (path, log) = (folder.path().display(), folder.path().join("slapd.log"));
        let schemas =
            ["core", "cosine", "inetorgperson", "nis"].map(|name| format!("include /etc/ldap/schema/{name}.schema\n"));
        let settings = format!(
            "{}{AD_SCHEMA}\nmodulepath /usr/lib/ldap\nmoduleload back_mdb\n\
             TLSCertificateFile {path}/server.pem\nTLSCertificateKeyFile {path}/server.key\n\
             database mdb\nsuffix {BASE}\nrootdn cn=admin,{BASE}\nrootpw {PASSWORD}\ndirectory {path}\n\
             maxsize 2000000000\ndbnosync\nindex objectClass eq\n\
             limits dn.exact=cn=limited,{BASE} size=3\nlimits users size=500 size.prtotal=unlimited\n",
            schemas.concat()
        );
        let account = |name| format!("dn: cn={name},$\nobjectClass: person\nsn: {name}\nuserPassword: {PASSWORD}\n\n");
        let top = "dn: $\nobjectClass: dcObject\nobjectClass: organization\no: Example\n\n";
        let all = [top, &account("reader"), &account("limited"), entries].concat().replace('$', BASE);
        std::fs::write(folder.path().join("slapd.conf"), settings).unwrap();
        std::fs::write(folder.path().join("entries.ldif"), all).unwrap();
        let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        let issued = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
        for line in [
            format!("{new} -subj /CN=ca -keyout ca.key -out ca.pem"),
            format!("{new} -subj /CN=server -keyout server.key -out server.pem {issued}"),
            "slapadd -q -f slapd.conf -l entries.ldif".into(),
        ] {
            let words = Vec::from_iter(line.split(' '));
            let output = Command::new(words[0]).args(&words[1..]).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        let urls = format!("ldap://127.0.0.1:{} ldaps://127.0.0.1:{}", ports[0], ports[1]);
        let mut command = Command::new("slapd");
        let mut process =
            Process::spawn(command.args(["-d", "0", "-f", "slapd.conf", "-h", &urls]).current_dir(&folder), &log);
        ports.into_iter().for_each(|port| process.wait_for_port(port));
        Self { process, ports, folder }
    }

    /// Where it listens, for the scheme `ldap` or `ldaps`.
    pub fn url(&self, scheme: &str) -> String {
        format!("{scheme}://127.0.0.1:{}", self.ports[usize::from(scheme == "ldaps")])
    }

    /// The certificate of its issuer.
    pub fn ca_file(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    /// Applies LDIF, in which `$` stands for the base. An entry without a `changetype` is added.
    pub fn change(&self, changes: &str) {
        let mut command = Command::new("ldapmodify");
        command.args(["-a", "-x", "-H", &self.url("ldap"), "-D", &format!("cn=admin,{BASE}"), "-w", PASSWORD]);
        let mut client = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        client.stdin.take().unwrap().write_all(changes.replace('$', BASE).as_bytes()).unwrap();
        assert!(client.wait().unwrap().success(), "{changes}");
    }

    /// `hallpass sync ldap` as one of the accounts, still without a way to trust the server.
    pub fn sync_as(&self, broker: &Broker, url: &str, account: &str) -> Command {
        let mut command =
            broker.cli(&["sync", "ldap", url, "--base", BASE, "--bind-dn", &format!("cn={account},{BASE}")]);
        command.env("HALLPASS_LDAP_PASSWORD", PASSWORD);
        command
    }

    /// `hallpass sync ldap` as `reader`, with StartTLS.
    pub fn sync(&self, broker: &Broker) -> Command {
        let mut command = self.sync_as(broker, &self.url("ldap"), "reader");
        command.arg("--ca-file").arg(self.ca_file());
        command
    }
}
