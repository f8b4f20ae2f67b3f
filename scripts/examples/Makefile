# Estimate, restore and export each tape that is new or has changed, or whose config has:
#   make -j2 TAPES=tapes FLAGS="--threads 4"
TAPES ?= tapes
KERNELS ?= kernels
RESTORED ?= restored
COPIES ?= copies

# Each config is used if it exists.
RESTORE_CONFIG ?= $(wildcard restore.yaml)
EXPORT_CONFIG ?= $(wildcard export.yaml)

all: $(patsubst $(TAPES)/%.mkv,$(COPIES)/%.mp4,$(wildcard $(TAPES)/*.mkv))
.PHONY: all
.SECONDARY:  # keeps the kernels and the masters

$(KERNELS)/%.mkv.txt: $(TAPES)/%.mkv $(RESTORE_CONFIG)
	mkdir -p $(@D)
	vidrestore blind-estimate $< -o $@ --overwrite $(addprefix -c ,$(RESTORE_CONFIG))

$(RESTORED)/%.mkv: $(TAPES)/%.mkv $(KERNELS)/%.mkv.txt $(RESTORE_CONFIG)
	mkdir -p $(@D)
	vidrestore restore $< -o $@ --overwrite --kernel $(KERNELS) $(addprefix -c ,$(RESTORE_CONFIG)) $(FLAGS)

$(COPIES)/%.mp4: $(RESTORED)/%.mkv $(EXPORT_CONFIG)
	mkdir -p $(@D)
	vidrestore export $< -o $@ --overwrite --profile share $(addprefix -c ,$(EXPORT_CONFIG))
