//! A TCP relay between the follower and the agent, which the story can unplug.

use std::io;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

pub(super) struct Cable {
    pub(super) address: SocketAddr,
    plugged: watch::Sender<bool>,
}

impl Cable {
    pub(super) async fn to(agent: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (plugged, mut state) = watch::channel(true);
        let address = listener.local_addr()?;
        tokio::spawn(async move {
            while state.wait_for(|plugged| *plugged).await.is_ok() {
                tokio::select! {
                    _ = carry_one(&listener, agent) => {}
                    _ = async { state.wait_for(|plugged| !plugged).await.is_ok() } => {}
                }
            }
        });
        Ok(Self { address, plugged })
    }

    pub(super) fn set_plugged(&self, plugged: bool) {
        self.plugged.send_replace(plugged);
    }
}

async fn carry_one(listener: &TcpListener, agent: SocketAddr) -> io::Result<()> {
    let (mut near, _) = listener.accept().await?;
    let mut far = TcpStream::connect(agent).await?;
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    tokio::io::copy_bidirectional(&mut near, &mut far).await.map(drop)
}
