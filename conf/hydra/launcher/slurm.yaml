# Used for `-m hydra/launcher=submitit_slurm`. Change any of it with hydra.launcher.KEY=VALUE.
defaults:
  - submitit_slurm

submitit_folder: ${hydra.sweep.dir}/%j
cpus_per_task: 1
timeout_min: 240
# A job that runs out of time is requeued, and carries on from its stored work.
max_num_timeout: 20
signal_delay_s: 60
