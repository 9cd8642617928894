//! Browser sessions and requests. They are made through the library, so that no provider is needed.

use hallpass_broker::{Broker, BrokerSettings, Fresh, RedisSettings};
use hallpass_metadata::{Label, Policy};
use hallpass_tests::Redis;
use serde_json::json;

use crate::dataset::POLICY;
use crate::site::Site;

pub(crate) const LOGIN: &str =
    r#"logins: {staff: {issuer: "http://127.0.0.1:9", client: {id: hallpass, sites: ["http://localhost"]}}}"#;

/// Works with a further broker, in this process.
pub(crate) fn with_library<T>(redis: &Redis, work: impl AsyncFnOnce(Broker) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let mut settings = BrokerSettings::new(folder.path());
    settings.redis = Some(RedisSettings { url: redis.url(), namespace: "default".into(), replicas: 0, ca_file: None });
    settings.admin_key = Some(hallpass_tests::ADMIN_KEY.into());
    tokio::runtime::Runtime::new().unwrap().block_on(async { work(Broker::open(settings).await.unwrap()).await })
}

/// The `Cookie` header. The policy has [`LOGIN`].
pub(crate) async fn sign_in(fresh: Fresh, policy: &Policy, user: &str) -> String {
    let (login, origin) = ("staff".parse::<Label>().unwrap(), policy.site_at("localhost").unwrap());
    let provider = policy.login("staff").unwrap();
    let claims = json!({
        "iss": provider.issuer, "aud": "hallpass", "sub": user, "email": format!("{user}@example.com"),
        "nonce": "n".repeat(22), "amr": ["pwd", "mfa"], "iat": 1_800_000_000, "exp": 1_800_003_600,
    });
    let begun = fresh.begin_session((&login, provider), origin, claims.as_object().unwrap().clone()).await;
    format!("hallpass_session={}", begun.unwrap().0)
}

pub(crate) fn sign_in_everyone(site: &Site) -> Vec<String> {
    let text = format!("{POLICY}{LOGIN}");
    site.broker.put_policy(&text).ok();
    with_library(site.redis.as_ref().unwrap(), async |broker| {
        let (policy, mut cookies) = (Policy::parse(&text).unwrap(), Vec::new());
        for user in 0..site.size.users() {
            cookies.push(sign_in(broker.fresh().await.unwrap(), &policy, &user.to_string()).await);
        }
        cookies
    })
}
