//! nginx with `auth_request`.

use std::process::Command;

use super::site::Gateway;

const NGINX: Gateway = Gateway {
    file: "nginx.conf",
    status_without_broker: 503,
    command: |configuration, folder| {
        let mut command = Command::new("nginx");
        // One process, so that killing it leaves no worker behind.
        command.args(["-e", "stderr", "-g", "daemon off; master_process off;"]);
        command.arg("-p").arg(folder).arg("-c").arg(configuration);
        command
    },
};

behaves_as_a_gateway!(NGINX);
