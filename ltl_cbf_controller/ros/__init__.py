"""The ROS 2 nodes. `clock`, `poses`, `handshake`, `pilot` and `follower` hold their logic."""
