# Parameters of the nodes, at their defaults. Each is read once, at start-up.
#
#   ros2 launch ltl_cbf_controller sim.launch.py params_file:=params.yaml
#   ros2 run ltl_cbf_controller controller_node --ros-args --params-file params.yaml
#
# The control rate, the gains and each robot's topics belong to the mission file, under
# `controller:` and `ros:`, because planner and controller must agree on them.
#
# The simulation launch files move the nodes into /ltl_cbf_sim, and these sections with them.

/**:
  ros__parameters:
    # Path of the mission file, or the name of an example. The launch files set it.
    # mission: case_study

    # Follow /clock: for Gazebo, and for `ros2 bag play --clock`. The launch files set it.
    # use_sim_time: false

    # With simulator_node only, and on all three nodes: simulated time waits for the controller,
    # so a busy machine slows the run down but does not change it. sim.launch.py sets it.
    # lockstep: false

    # The mission's frame, for markers and simulated poses. Choose it as the fixed frame in RViz.
    frame_id: map

/**/controller_node:
  ros__parameters:
    # Largest share of the loop's spare time that goes into the barrier topics, which skip steps
    # to keep within it. 0.0 turns them off.
    barrier_share: 0.15

    # The robots stand until ltl_cbf/resume is called.
    paused: false

/**/simulator_node:
  ros__parameters:
    # Answer the actions' services. Turn it off to serve your own.
    serve_actions: true

/**/planner_node:
  ros__parameters:
    # Points in each robot's trail marker. 0 draws no trails.
    trail_length: 200

    # An SQLite file in which jobs outlast the nodes.
    state_file: ""

    # Take goal_pose and navigate_to_pose. Turn it off beside Nav2.
    take_goals: true

/**/base_node:
  ros__parameters:
    trail_length: 200

    paused: false
    take_goals: true

    # Where the run and the jobs are kept. By default the run is kept under ROS_HOME, and no job.
    state_file: ""

    # Begin again, even if the robots are in a run. Leave it off where a supervisor restarts the
    # node, or each restart would forget how far the mission had come.
    anew: false

/**/watch_node:
  ros__parameters:
    # Where the live page is, with web:=true. 0.0.0.0 opens it to the network.
    host: 127.0.0.1
    port: 8080
