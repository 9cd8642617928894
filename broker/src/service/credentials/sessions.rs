//! People's logins and browser sessions. The caller verifies the provider's tokens.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_metadata::{JsonMap, Label, LoginClient, LoginProvider, LoginSubject, ObjectRef, Site};
use jiff::Timestamp;

use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::credentials::console::console_scopes;
use crate::engine::credentials::logins::subject_of;
use crate::engine::credentials::sessions::{self, SignInRequest};
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, Error, ErrorKind, LiveSession, Scope, Session, SessionHash, StoredSession, check_limits, sha256,
};
use crate::service::fresh::Fresh;
use crate::service::secrets::read_secret;

const EXPIRED_PER_COMMIT: usize = 1_000;

impl Fresh {
    /// The subject that a verified token with these claims stands for.
    pub fn subject_of_login(&self, rule: &LoginSubject, claims: &JsonMap) -> Result<ObjectRef, Error> {
        let lacks_claim = || ErrorKind::InvalidToken.because(format!("the login token has no usable `{}`", rule.claim));
        let account = rule.account_in(claims).ok_or_else(lacks_claim)?;
        self.shared.follower.with(|replica| subject_of(replica.committed(), rule, &account))
    }

    /// False for a subject that is allowed nothing, since it is not stored or is switched off.
    pub fn is_active(&self, subject: &ObjectRef) -> Result<bool, Error> {
        self.shared.follower.with(|replica| {
            let snapshot = replica.snapshot(self.now);
            Ok(snapshot.is_active(snapshot.resolve(subject)))
        })
    }

    /// The scopes that the policy's `console` gives a person. `Admin` is never among them.
    pub async fn console_scopes(&self, person: &ObjectRef) -> Result<BTreeSet<Scope>, Error> {
        self.read(|_, snapshot| console_scopes(snapshot, person)).await
    }

    /// Reads the client's secret from where the policy says it is.
    pub fn client_secret(&self, client: &LoginClient) -> Result<Option<String>, Error> {
        client.secret.as_ref().map(read_secret).transpose()
    }

    /// Begins a session for an ID token that was verified as `provider` says, and gives its secret.
    pub async fn begin_session(
        &self,
        (login, provider): (&Label, &LoginProvider),
        site: &Site,
        claims: JsonMap,
    ) -> Result<(String, Session), Error> {
        check_limits(&claims, "the login's claims")?;
        let (secret, actor) = (random_text::<32>()?, Actor::login(&self.subject_of_login(&provider.subject, &claims)?));
        let request = SignInRequest {
            hash: sha256(&secret),
            login: login.clone(),
            provider: provider.clone(),
            site: site.clone(),
            claims,
        };
        let begin = move |transaction: &mut Transaction<'_>| sessions::begin(transaction, &request);
        Ok((secret, self.shared.writer.submit(&actor, Batching::Alone, begin).await?))
    }

    /// The session behind a secret, if it is live and belongs to this site. Its subject is active.
    pub fn session(&self, secret: &str, site: &Site) -> Result<Option<LiveSession>, Error> {
        self.shared.follower.with(|replica| {
            let stored = replica.sessions.get(&sha256(secret)).filter(|stored| stored.session.site == *site);
            let live =
                stored.filter(|stored| sessions::is_live(replica.committed(), replica.snapshot(self.now), stored));
            Ok(live.cloned().map(LiveSession))
        })
    }

    /// A subject's live sessions, oldest first.
    pub fn sessions_of(&self, subject: &ObjectRef) -> Result<Vec<Session>, Error> {
        let replica = self.shared.follower.read()?;
        let stored = replica.sessions.of_subject(subject).into_iter().filter_map(|hash| replica.sessions.get(&hash));
        let live = stored.filter(|stored| sessions::is_live(replica.committed(), replica.snapshot(self.now), stored));
        Ok(live.map(|stored| stored.session.clone()).collect())
    }

    /// Signs out whoever has this secret, on every broker. An unknown secret changes nothing.
    pub async fn end_session(&self, secret: &str) -> Result<(), Error> {
        let hash = sha256(secret);
        let Some(stored) = self.shared.follower.read()?.sessions.get(&hash).cloned() else { return Ok(()) };
        self.end_sessions(&Actor::login(&stored.session.subject), vec![hash], "they signed out").await.map(drop)
    }

    /// Ends all of a subject's sessions, and tells how many there were.
    pub async fn end_sessions_of(&self, actor: &Actor, subject: ObjectRef) -> Result<usize, Error> {
        let end = move |transaction: &mut Transaction<'_>| {
            // A misspelt name must not pass for someone without sessions.
            if transaction.snapshot().view.find(&subject).is_none() {
                return Err(ErrorKind::UnknownSubject.because(format!("`{subject}` is not stored")));
            }
            let hashes = transaction.committed.sessions.of_subject(&subject);
            Ok(sessions::end(transaction, &hashes, "an administrator ended them"))
        };
        self.shared.writer.submit(actor, Batching::Alone, end).await
    }

    /// Follows a verified back-channel logout for the provider's session `sid`, or else for all of `sub`. The latter
    /// spares sessions that began after `issued_by`, so that the token is of no use to whoever sends it again.
    pub async fn end_sessions_for_provider(
        &self,
        (login, provider): (&Label, &LoginProvider),
        [sub, sid]: [Option<String>; 2],
        issued_by: Timestamp,
    ) -> Result<usize, Error> {
        // Logins that share a client also share its one logout URL.
        let (issuer, client) = (provider.issuer.clone(), provider.client.as_ref().map(|client| client.id.clone()));
        let is_meant = move |stored: &Arc<StoredSession>| {
            let is_theirs = sub.is_some() && stored.sub == sub && stored.session.created_at <= issued_by;
            // A provider may name its session here and not in ID tokens.
            (&stored.issuer, Some(&stored.client)) == (&issuer, client.as_ref())
                && if sid.is_some() && stored.sid.is_some() { stored.sid == sid } else { is_theirs }
        };
        let found = self.read_on_blocking_thread(move |replica, _| {
            Ok(replica.sessions.all().filter(|(_, stored)| is_meant(stored)).map(|(hash, _)| *hash).collect())
        });
        self.end_sessions(&Actor::new("provider", login), found.await?, "they signed out at the provider").await
    }

    async fn end_sessions(&self, actor: &Actor, hashes: Vec<SessionHash>, cause: &'static str) -> Result<usize, Error> {
        let end = move |transaction: &mut Transaction<'_>| Ok(sessions::end(transaction, &hashes, cause));
        self.shared.writer.submit(actor, Batching::Alone, end).await
    }

    pub(crate) async fn delete_expired_sessions(&self) -> Result<(), Error> {
        if self.shared.follower.read()?.sessions.ended_by(self.now).next().is_none() {
            return Ok(());
        }
        let delete = |transaction: &mut Transaction<'_>| {
            sessions::delete_expired(transaction, EXPIRED_PER_COMMIT);
            Ok(())
        };
        self.shared.writer.submit(&Actor::broker(), Batching::Alone, delete).await
    }
}
