# snakemake --profile profiles/generic, for PBS, SGE and LSF. See docs/clusters.md.
executor: cluster-generic
# Keep the two lines of your batch system.
# PBS Professional and OpenPBS
cluster-generic-submit-cmd: qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime=$((60*{resources.runtime}))
cluster-generic-cancel-cmd: qdel
# SGE, whose memory is per core. The parallel environment `smp` may have another name.
# cluster-generic-submit-cmd: qsub -terse -V -pe smp {threads} -l h_vmem=$(({resources.mem_mb}/{threads}))M,h_rt=$((60*{resources.runtime}))
# cluster-generic-cancel-cmd: qdel
# LSF
# cluster-generic-submit-cmd: bsub -n {threads} -R 'span[hosts=1]' -M {resources.mem_mb}MB -W {resources.runtime}
jobs: 200  # batch jobs at one time
cores: 4  # of each batch job
local-cores: 2  # on the login node, for cutting frames and for the tables and figures
resources:
  mem_mb: 64000  # the most that one batch job may ask for
retries: 2
keep-going: true
latency-wait: 60
